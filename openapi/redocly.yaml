extends: [recommended-strict]
telemetry: off
rules:
  no-invalid-media-type-examples: error
  no-invalid-parameter-examples: error
  no-invalid-schema-examples: error
  # The document describes a server that its reader runs, and has no terms of its own.
  info-license: off
  info-license-strict: off
