# One maintenance pass an hour, where there is no pg_cron. The Job fails if any table did.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: pgpartition-maintain
spec:
  schedule: "0 * * * *"
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 2
      template:
        spec:
          restartPolicy: Never
          securityContext: { runAsNonRoot: true, runAsUser: 1000 }
          containers:
            - name: maintain
              # An image of your Pulumi project with its packages installed, so that this runs the
              # same release as `pulumi up`.
              image: your-infrastructure-image
              command: ["npx", "--no-install", "pgpartition", "maintain"]
              env:
                - name: DATABASE_URL
                  valueFrom:
                    secretKeyRef: { name: pgpartition, key: url }
