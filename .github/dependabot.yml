version: 2
updates:
  - package-ecosystem: npm
    directories: [/, /test/libraries]
    schedule: { interval: weekly }
    # The ranges that users' projects must meet change only on purpose.
    versioning-strategy: increase-if-necessary
    groups:
      development:
        dependency-type: development
        update-types: [minor, patch]
  - package-ecosystem: github-actions
    directory: /
    schedule: { interval: weekly }
  - package-ecosystem: docker
    directory: /service
    schedule: { interval: weekly }
