apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [api.yaml, worker.yaml]

images:
  - name: tickwise  # set newName to where you pushed the image
    newTag: 0.3.0

# A generated name changes with its content, so a change rolls the pods.
configMapGenerator:
  - name: tickwise-environment
    literals:
      - TICKWISE_KAFKA_SERVERS=kafka:9092
      - TICKWISE_KAFKA_PARTITIONS=12
  - name: tickwise-streams
    files: [tickwise.toml]

# Copy secrets.env.example to secrets.env, and fill it in.
secretGenerator:
  - name: tickwise-secrets
    envs: [secrets.env]
