# An on-demand head and up to 10 spot workers on Google Cloud. See docs/cluster.md.
cluster_name: dist-sim
max_workers: 10
upscaling_speed: 4.0
idle_timeout_minutes: 5

provider:
  type: gcp
  region: us-central1
  availability_zone: us-central1-a
  project_id: YOUR_PROJECT
  cache_stopped_nodes: false  # delete nodes: a stopped one keeps its disk, and its bill

auth:
  ssh_user: ubuntu

head_node_type: head
available_node_types:
  head:
    resources: {CPU: 3}  # the fourth core is the driver's
    node_config:
      machineType: n2-standard-4
      disks: &disk
        - boot: true
          autoDelete: true
          type: PERSISTENT
          initializeParams:
            diskSizeGb: 50
            sourceImage: projects/ubuntu-os-cloud/global/images/family/ubuntu-2204-lts
  spot_worker:
    min_workers: 0
    max_workers: 10
    resources: {CPU: 16}
    node_config:
      machineType: n2-highcpu-16
      disks: *disk
      scheduling:
        provisioningModel: SPOT
        instanceTerminationAction: DELETE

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
  - bash ~/dist_sim/install.sh head google-api-python-client google-auth-httplib2 cryptography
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
