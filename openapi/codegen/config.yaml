package: client
output: client/client.gen.go
generate: {models: true, client: true}
compatibility:
  always-prefix-enum-values: true
output-options:
  name-normalizer: ToCamelCaseWithInitialisms
  additional-initialisms: [DDL, ETA, LS, SCN, MySQL, CSV, NDJSON]
  prefer-skip-optional-pointer-on-container-types: true
  skip-enum-validate: true
  # One method for each operation, which returns the answer or a *Problem. The stock
  # templates export several more for each, and round 64-bit integers in rows.
  user-templates:
    client.tmpl: codegen/client.tmpl
    client-with-responses.tmpl: "{{if false}}\n{{end}}\n"
    request-bodies.tmpl: "{{if false}}\n{{end}}\n"
    param-types.tmpl: codegen/params.tmpl
    typedef.tmpl: codegen/types.tmpl
