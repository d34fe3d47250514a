# The configuration that "make deploy" uses unless CONFIG names another. docs/aws.md explains it.
name: execplan
# Nobody can run jobs until there is a way to sign in (docs/users.md), or aws.anonymous is set.
# signin: {oidc: {issuer: "https://login.example.org", client: execplan}}
# budget: 200
# policy: [{cores: 2, monthly: 20}]
aws:
  stack: execplan
  # The networks that need not sign in, such as [203.0.113.0/24].
  anonymous: false
pools:
  - name: fargate
    cores: 6 # a new AWS account's quota of vCPUs on Fargate
  # A new account's quota for accelerators is zero. Have it raised first.
  # - {name: gpu, family: G, cores: 8}
  # - {name: fpga, family: F, cores: 24, ami: ami-0123456789abcdef0}
