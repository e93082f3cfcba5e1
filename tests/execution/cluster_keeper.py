"""Hold a head and two worker nodes on loopback. A line of input removes a node; its end, all."""

import sys

from ray.cluster_utils import Cluster

MEMORY = {"object_store_memory": 200 * 2**20, "num_gpus": 0}

if __name__ == "__main__":
    cluster = Cluster(True, head_node_args={"num_cpus": 0, "include_dashboard": False, **MEMORY})
    try:
        nodes = [cluster.add_node(num_cpus=1, **MEMORY) for _ in range(2)]
        print(cluster.address, flush=True)
        for _ in sys.stdin:
            node = nodes.pop()
            cluster.remove_node(node, allow_graceful=False)
            print(node.node_id, flush=True)
    finally:
        cluster.shutdown()
