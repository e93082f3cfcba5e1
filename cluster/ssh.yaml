# Linux machines that you already have, reached over SSH. See docs/cluster.md.
cluster_name: dist-sim
# Without min_workers and max_workers, every machine of worker_ips joins, and stays.

provider:
  type: local
  head_ip: YOUR_HEAD
  worker_ips: [YOUR_FIRST_WORKER, YOUR_SECOND_WORKER]

auth:
  ssh_user: YOUR_USER
  ssh_private_key: ~/.ssh/id_ed25519  # copied to the head, which starts the workers

# Only the code goes to the nodes. Workers get the data through Ray's object store.
file_mounts:
  ~/dist_sim/install.sh: ./cluster/install.sh
  ~/dist_sim/wheels: ./cluster/wheels
  ~/dist_sim/source/conf: ./conf
  ~/dist_sim/source/dist_sim: ./dist_sim
  ~/dist_sim/source/pyproject.toml: ./pyproject.toml
  ~/dist_sim/source/README.md: ./README.md
cluster_synced_files: [~/dist_sim/versions.txt]
rsync_exclude: ["**/__pycache__"]

setup_commands: []
head_setup_commands:
  - bash ~/dist_sim/install.sh head
worker_setup_commands:
  - bash ~/dist_sim/install.sh worker

# The dashboard listens on the head alone. `ray dashboard` reaches it through SSH.
# The launcher selects version 2 of the autoscaler, which never starts such a machine.
head_start_ray_commands:
  - ray stop
  - >-
    ulimit -n 65536; export RAY_enable_autoscaler_v2=0;
    ray start --head --port=6379 --dashboard-host=127.0.0.1 --disable-usage-stats
    --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - ulimit -n 65536; ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
