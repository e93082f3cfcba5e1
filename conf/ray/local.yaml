# A private Ray on this machine.
address: null
