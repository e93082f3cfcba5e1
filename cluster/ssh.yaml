# Linux machines that you already have, reached over SSH. See docs/cluster.md.
cluster_name: dist-sim
# Workers join as the load rises, and leave when idle.
min_workers: 0
max_workers: 2
upscaling_speed: 4.0
idle_timeout_minutes: 5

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
head_start_ray_commands:
  - ray stop
  - >-
    ulimit -n 65536;
    ray start --head --port=6379 --dashboard-host=127.0.0.1 --disable-usage-stats
    --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - ulimit -n 65536; ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
