version: "2"
run:
  timeout: 15m
linters:
  default: standard
  enable:
    - bodyclose
    - containedctx
    - copyloopvar
    - depguard
    - errorlint
    - gocognit
    - gocritic
    - gosec
    - misspell
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
  settings:
    depguard:
      rules:
        gateway-knows-no-s3:
          files: ["**/bucketdav/gateway/**", "${base-path}/gateway/**", "!$test"]
          deny:
            - {pkg: github.com/aws, desc: the gateway knows only package drive}
            - {pkg: github.com/bucketdav/bucketdav/s3fs, desc: the gateway knows only package drive}
        s3fs-knows-no-requests:
          files: ["${base-path}/s3fs/**", "!$test"]
          deny:
            - {pkg: github.com/bucketdav/bucketdav/gateway, desc: imports point down}
    gocognit:
      min-complexity: 35
    gosec:
      excludes:
        - G115 # sizes and counts are bounded long before they are converted
        - G204 # localdev and the tests run programs by design
        - G304 # and read the files that their users name
        - G703
        - G401 # SHA-1 and MD5 are the protocol's checksums
        - G404 # jitter and seeded tests need no secure randomness
        - G501
        - G505
    misspell:
      locale: UK
      mode: restricted
    staticcheck:
      checks: [all, -QF1008] # naming an embedded field often reads better
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets: [std-error-handling]
formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/bucketdav/bucketdav]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
