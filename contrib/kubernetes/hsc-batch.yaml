# A nightly job of sixteen shards, from one bucket to another.
# Name your own image, which must have hsc, and your own buckets. The secret has the cloud's variables.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: hsc-batch
spec:
  schedule: "30 1 * * *"
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      completionMode: Indexed
      # This must be the number after the slash of --shard.
      completions: 16
      parallelism: 16
      # A shard that is run again carries on where it stopped. One that keeps failing does not stop the others.
      backoffLimitPerIndex: 2
      template:
        spec:
          restartPolicy: Never
          containers:
            - name: hsc
              image: your-registry/hsc
              command: [hsc, batch, "s3://inbox/scenes", "s3://vault/scenes", --preserve]
              args: [--shard, "$(SHARD)/16", --threads, "8", --scratch, /scratch, --scratch-size, 100GiB]
              env:
                - name: SHARD
                  valueFrom:
                    fieldRef:
                      fieldPath: metadata.annotations['batch.kubernetes.io/job-completion-index']
              envFrom:
                - secretRef:
                    name: hsc-credentials
              resources:
                requests: { cpu: "8", memory: 3Gi, ephemeral-storage: 200Gi }
              volumeMounts:
                - { name: scratch, mountPath: /scratch }
          volumes:
            - name: scratch
              emptyDir: {}
