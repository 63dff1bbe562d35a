# Whoever reaches a scheduler or a worker can run code on it. This admits only our own pods and Dask's
# operator. "kubectl port-forward" still works. It needs a network plugin that enforces policies.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: rare-dist
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: rare-dist
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: rare-dist
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: dask-operator  # The namespace in which the operator runs.
          podSelector:
            matchLabels:
              app.kubernetes.io/name: dask-kubernetes-operator
