"""What crosses between the coordinator and the agents."""

from roadnet.support.former_paths import keep_former_paths

keep_former_paths(__name__)
