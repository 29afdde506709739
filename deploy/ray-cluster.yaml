# A Ray cluster on machines that you already have. docs/how-to/deploy.md shows how to use it.
# Put in your own addresses and user, then from the checkout:  ray up deploy/ray-cluster.yaml
cluster_name: fleetshift

provider:
  type: local
  head_ip: 192.0.2.10
  worker_ips: [192.0.2.11, 192.0.2.12]

auth:
  ssh_user: fleetshift

# Actors claim no cores, so the cluster would never grow by itself: all workers start at once.
min_workers: 2
max_workers: 2

file_mounts:
  ~/fleetshift-dist: ./dist
  ~/.ray/auth_token: ~/.ray/auth_token

# Every node needs the same Python and the same fleetshift. The last step makes a new build replace the installed one.
setup_commands:
  - python3 -m venv ~/fleetshift-env
  - ~/fleetshift-env/bin/pip install --quiet ~/fleetshift-dist/*.whl
  - ~/fleetshift-env/bin/pip install --quiet --force-reinstall --no-deps ~/fleetshift-dist/*.whl

# Ray reports no usage. It skips its probe of cloud metadata since the launcher leaves ~/ray_bootstrap_config.yaml
# on the head.
head_start_ray_commands:
  - ~/fleetshift-env/bin/ray stop
  - >-
    PATH=~/fleetshift-env/bin:$PATH
    RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled RAY_ENABLE_UV_RUN_RUNTIME_ENV=0
    ray start --head --port=6379 --node-ip-address=192.0.2.10 --include-dashboard=false --disable-usage-stats
    --autoscaling-config=~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - ~/fleetshift-env/bin/ray stop
  - >-
    PATH=~/fleetshift-env/bin:$PATH
    RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled RAY_ENABLE_UV_RUN_RUNTIME_ENV=0
    ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
    --node-ip-address="$(ip -o route get $RAY_HEAD_IP | sed 's/.* src \([^ ]*\).*/\1/')"
