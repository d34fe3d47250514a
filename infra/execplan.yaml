# The configuration that "make deploy" uses unless CONFIG names another. docs/aws.md explains it.
name: execplan
aws:
  stack: execplan
  # Nobody can run jobs until this lists your networks, such as [203.0.113.0/24], or is true.
  anonymous: false
pools:
  - name: fargate
    cores: 6 # a new account's quota
  # A new account's quota for accelerators is zero. Have it raised first.
  # - {name: gpu, family: G, cores: 8}
  # - {name: fpga, family: F, cores: 24, ami: ami-0123456789abcdef0}
