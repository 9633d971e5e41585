"""A Ray cluster of several nodes on this machine, on loopback, until Ctrl-C."""

import argparse
import contextlib
import os
import time

from islandopt.executors.ray.session import offline


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, default=2, help="beside the head, which has no CPUs")
    parser.add_argument("--cpus", type=int, default=1, help="of each node")
    parser.add_argument("--port", type=int, default=6379)
    parser.add_argument("--dashboard-port", type=int, default=8265)
    parser.add_argument("--client-port", type=int, help="for Ray Client, which needs the extra `client`")
    options = parser.parse_args()

    # Ray Client's server forks for each client, and gRPC's handlers for that can crash the child.
    os.environ.setdefault("GRPC_ENABLE_FORK_SUPPORT", "0")
    from ray.cluster_utils import Cluster

    cluster = Cluster()
    try:
        with offline():
            cluster.add_node(
                num_cpus=0,
                gcs_server_port=options.port,
                include_dashboard=True,
                dashboard_port=options.dashboard_port,
                ray_client_server_port=options.client_port,
            )
            for _ in range(options.nodes):
                cluster.add_node(num_cpus=options.cpus)
        login = f"RAY_AUTH_MODE={os.environ.get('RAY_AUTH_MODE', 'disabled')}"
        print(f"Ready. Try: {login} islandopt run rastrigin --workers -1 --address {cluster.address}", flush=True)
        with contextlib.suppress(KeyboardInterrupt):
            while True:
                time.sleep(3600)
    finally:
        cluster.shutdown()


if __name__ == "__main__":
    main()
