apiVersion: 1
providers:
  - name: Gridloop
    type: file
    options:
      path: /etc/gridloop
