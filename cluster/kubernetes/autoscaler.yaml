# Sizes the cluster of cluster.yaml to its work. Apply it once that cluster exists.
apiVersion: kubernetes.dask.org/v1
kind: DaskAutoscaler
metadata:
  name: rare-dist
spec:
  cluster: rare-dist
  minimum: 1
  maximum: 20
