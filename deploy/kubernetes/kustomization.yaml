apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [ems.yaml, planner.yaml]
# Build the Dockerfile, push it where your cluster can pull it, and put that name in newName.
images:
  - {name: gridloop, newName: gridloop, newTag: 0.1.0}
