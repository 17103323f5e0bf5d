apiVersion: v1
kind: Service
metadata:
  name: signup-page
spec:
  selector: {app: signup-page}
  ports:
  - {name: http, port: 80, targetPort: http}
