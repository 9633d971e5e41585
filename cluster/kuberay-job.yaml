# Needs KubeRay 1.6 or later, the image from cluster/Dockerfile in a registry that the nodes can reach, and
# a default storage class. Then: kubectl apply -f cluster/kuberay-job.yaml
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: islandopt-runs
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: { storage: 1Gi }
---
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: islandopt
spec:
  entrypoint: islandopt run /home/ray/job/study.toml --address auto --workers 8 --out /runs/first
  backoffLimit: 3 # a retry continues from the checkpoint on the volume
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: 2.61.0
    authOptions: { mode: token } # Ray wants a token, and this gives every pod the same
    enableInTreeAutoscaling: true
    headGroupSpec:
      rayStartParams: { num-cpus: "0" }
      template:
        spec:
          securityContext: { fsGroup: 100 }
          containers:
            - name: head
              image: islandopt:local
              resources:
                limits: { cpu: "2", memory: 4Gi }
              volumeMounts:
                - { name: runs, mountPath: /runs }
          volumes:
            - name: runs
              persistentVolumeClaim: { claimName: islandopt-runs }
    workerGroupSpecs:
      - groupName: workers
        replicas: 2
        minReplicas: 0
        maxReplicas: 4
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: islandopt:local
                resources:
                  limits: { cpu: "4", memory: 4Gi }
