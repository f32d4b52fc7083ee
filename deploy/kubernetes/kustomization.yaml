apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - cluster.yaml
  - service.yaml
images:
  - name: deepen
    newName: deepen  # where you pushed the image
    newTag: 0.1.0
