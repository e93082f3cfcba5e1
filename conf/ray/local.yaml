# A private Ray on this machine, also inside a Ray Job.
address: local
