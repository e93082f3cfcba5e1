# An on-demand head and up to 10 spot workers on AWS. See docs/cluster.md.
cluster_name: dist-sim
max_workers: 10
upscaling_speed: 4.0
idle_timeout_minutes: 5

provider:
  type: aws
  region: us-east-1
  cache_stopped_nodes: false  # terminate nodes: a stopped one keeps its disk, and its bill

auth:
  ssh_user: ubuntu

head_node_type: head
available_node_types:
  head:
    resources: {CPU: 3}  # the fourth core is the driver's
    node_config:
      InstanceType: m7i.xlarge
      # Ubuntu 22.04 or later. Ray's default, 18.04, is too old for pyarrow and numba.
      ImageId: &image YOUR_UBUNTU_22_04_IMAGE
      # Without your own group, Ray makes one that opens port 22 to everyone.
      SecurityGroupIds: &groups [YOUR_SECURITY_GROUP]
      # Without your own profile, Ray gives the head full access to EC2 and S3.
      # IamInstanceProfile: {Name: YOUR_PROFILE}
      BlockDeviceMappings: &disk
        - DeviceName: /dev/sda1
          Ebs: {VolumeSize: 256, VolumeType: gp3, Encrypted: true}
  spot_worker:
    min_workers: 0
    max_workers: 10
    resources: {CPU: 16}
    node_config:
      InstanceType: c7a.4xlarge
      ImageId: *image
      SecurityGroupIds: *groups
      InstanceMarketOptions: {MarketType: spot}
      BlockDeviceMappings: *disk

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
  - bash ~/dist_sim/install.sh head boto3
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
