# A Ray cluster on machines that you already have. docs/how-to/deploy.md shows how to use it.
# Put in your own addresses, user and key, then from the checkout:  ray up deploy/ray-cluster.yaml
cluster_name: fleetshift

# All workers start at once, and stay.
provider:
  type: local
  head_ip: 192.0.2.10
  worker_ips: [192.0.2.11, 192.0.2.12]

# Ray copies this key to the head, which starts the workers with it. So it must have no passphrase, and no other use.
auth:
  ssh_user: fleetshift
  ssh_private_key: ~/.ssh/fleetshift-cluster

file_mounts:
  ~/fleetshift-dist: ./dist

setup_commands:
  - python3 -m venv ~/fleetshift-env
  # `ray down` runs a bare `ray stop`. Ray reads ~/.bashrc before each of its commands.
  - grep -qs fleetshift-env/bin ~/.bashrc || printf '\n%s\n' 'export PATH=~/fleetshift-env/bin:$PATH' >> ~/.bashrc
  # Earlier wheels stay in the folder, so take the newest. The second step replaces a build of the same version.
  - ~/fleetshift-env/bin/pip install --quiet "$(ls -t ~/fleetshift-dist/*.whl | head -1)"
  - ~/fleetshift-env/bin/pip install --quiet --force-reinstall --no-deps "$(ls -t ~/fleetshift-dist/*.whl | head -1)"

# Ray skips its probe of cloud metadata where this file exists. On the head, the launcher leaves one.
worker_setup_commands:
  - echo {} > ~/ray_bootstrap_config.yaml

# Ray reports no usage, and each node goes by the address at which SSH reached it.
# Autoscaler v2 does not record the head of a local provider, and so starts no worker.
head_start_ray_commands:
  - ray stop
  - >-
    RAY_enable_autoscaler_v2=0
    RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled RAY_ENABLE_UV_RUN_RUNTIME_ENV=0
    ray start --head --port=6379 --include-dashboard=false --disable-usage-stats
    --autoscaling-config=~/ray_bootstrap_config.yaml --node-ip-address="$(echo $SSH_CONNECTION | cut -d' ' -f3)"

# `ray down` stops only the head. A minute later a worker's raylet gives up, but leaves its helpers running. So the last
# two lines wait for that, and end what this SSH session started.
worker_start_ray_commands:
  - ray stop
  - >-
    RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled RAY_ENABLE_UV_RUN_RUNTIME_ENV=0
    ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
    --node-ip-address="$(echo $SSH_CONNECTION | cut -d' ' -f3)"
    && trap '' HUP
    && { sh -c 'while pgrep -s 0 -x raylet; do sleep 2; done; pkill -KILL -s 0' > /dev/null 2>&1 & }
