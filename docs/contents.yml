# The order of the site's pages. A page that is not listed here fails the build.
root: README
subtrees:
  - entries:
      - file: docs/tutorial
      - file: docs/README
        title: All pages
  - caption: How-to guides
    entries:
      - file: docs/guides/service
      - file: docs/guides/connections
      - file: docs/guides/testing
      - file: docs/guides/tunnel
      - file: docs/guides/radio
      - file: docs/guides/lorawan
      - file: docs/guides/firmware
      - file: docs/guides/planning
      - file: docs/guides/keys
      - file: docs/guides/forwarding
      - file: docs/guides/deploying
      - file: docs/guides/troubleshooting
      - file: docs/guides/upgrading
  - caption: Explanations
    entries:
      - file: docs/topics/messages
      - file: docs/topics/coding
      - file: docs/topics/congestion
      - file: docs/topics/records
      - file: docs/topics/guarantees
      - file: docs/topics/security
  - caption: Reference
    entries:
      - file: docs/reference/glossary
      - file: docs/reference/api
      - file: docs/reference/settings
      - file: docs/reference/connections
      - file: docs/reference/cli
      - file: docs/reference/command-line
      - file: docs/reference/tunnel
      - file: docs/reference/proxy
      - file: docs/reference/planning
      - file: docs/reference/logs
      - file: docs/reference/dashboard
      - file: docs/reference/outputs
      - file: docs/reference/files
      - file: docs/reference/metrics
      - file: docs/reference/dropped
      - file: docs/reference/containers
      - file: docs/reference/limits
      - file: docs/reference/links
      - file: docs/reference/radio
      - file: docs/reference/lorawan
      - file: docs/reference/records
      - file: docs/reference/lorawan-compact
      - file: docs/reference/firmware
      - file: docs/reference/firmware-compact
      - file: docs/reference/coding
      - file: docs/reference/congestion
      - file: docs/reference/protocol
      - file: docs/reference/receiver
      - file: docs/reference/protocol-v2
      - file: docs/reference/protocol-records
  - caption: Benchmarks
    entries:
      - file: docs/benchmarks/README
      - file: docs/benchmarks/paper
      - file: docs/benchmarks/coding
      - file: docs/benchmarks/paths
      - file: docs/benchmarks/records
      - file: docs/benchmarks/radio
      - file: docs/benchmarks/servers
      - file: docs/benchmarks/firmware
      - file: docs/benchmarks/speed
  - caption: Project
    entries:
      - file: CONTRIBUTING
