version: "2"

run:
  build-tags: [gms_pure_go]

formatters:
  enable: [gofmt]

linters:
  default: standard
  enable: [bodyclose, depguard, errorlint, misspell, nolintlint, unconvert]
  settings:
    # Imports point down only. Each rule bars one layer, and those below it, from the
    # layer above; docs/architecture.md has the order.
    depguard:
      rules:
        below-node:
          files: ["!$test", "**/{api,internal/admin,internal/rows,internal/sql,internal/control,balancer,compaction,ddl,internal/member,internal/shadow,internal/job,internal/txn,internal/route,internal/catalog,internal/logstream,internal/multiraft,internal/rpc,internal/store,internal/grammar,internal/schema,internal/problem}/**"]
          deny: [{pkg: github.com/shoaldb/shoal/node}]
        below-api:
          files: ["!$test", "**/{internal/admin,internal/rows,internal/sql,internal/control,balancer,compaction,ddl,internal/member,internal/shadow,internal/job,internal/txn,internal/route,internal/catalog,internal/logstream,internal/multiraft,internal/rpc,internal/store,internal/grammar,internal/schema,internal/problem}/**"]
          deny: [{pkg: github.com/shoaldb/shoal/api}]
        below-admin:
          files: ["!$test", "**/{internal/sql,internal/control,balancer,compaction,ddl,internal/member,internal/shadow,internal/job,internal/txn,internal/route,internal/catalog,internal/logstream,internal/multiraft,internal/rpc,internal/store,internal/grammar,internal/schema,internal/problem}/**"]
          deny: [{pkg: github.com/shoaldb/shoal/internal/admin}, {pkg: github.com/shoaldb/shoal/internal/rows}]
        below-sql:
          files: ["!$test", "**/{internal/control,balancer,compaction,ddl,internal/member,internal/shadow,internal/job,internal/txn,internal/route,internal/catalog,internal/logstream,internal/multiraft,internal/rpc,internal/store,internal/grammar,internal/schema,internal/problem}/**"]
          deny: [{pkg: github.com/shoaldb/shoal/internal/sql}]
        below-control:
          files: ["!$test", "**/{balancer,compaction,ddl,internal/member,internal/shadow,internal/job,internal/txn,internal/route,internal/catalog,internal/logstream,internal/multiraft,internal/rpc,internal/store,internal/grammar,internal/schema,internal/problem}/**"]
          deny: [{pkg: github.com/shoaldb/shoal/internal/control}]
        below-balancer:
          files: ["!$test", "**/{internal/member,internal/shadow,internal/job,internal/txn,internal/route,internal/catalog,internal/logstream,internal/multiraft,internal/rpc,internal/store,internal/grammar,internal/schema,internal/problem}/**"]
          deny: [{pkg: github.com/shoaldb/shoal/balancer}, {pkg: github.com/shoaldb/shoal/compaction}, {pkg: github.com/shoaldb/shoal/ddl}]
        below-member:
          files: ["!$test", "**/{internal/shadow,internal/job,internal/txn,internal/route,internal/catalog,internal/logstream,internal/multiraft,internal/rpc,internal/store,internal/grammar,internal/schema,internal/problem}/**"]
          deny: [{pkg: github.com/shoaldb/shoal/internal/member}]
        below-shadow:
          files: ["!$test", "**/{internal/job,internal/txn,internal/route,internal/catalog,internal/logstream,internal/multiraft,internal/rpc,internal/store,internal/grammar,internal/schema,internal/problem}/**"]
          deny: [{pkg: github.com/shoaldb/shoal/internal/shadow}]
        below-job:
          files: ["!$test", "**/{internal/txn,internal/route,internal/catalog,internal/logstream,internal/multiraft,internal/rpc,internal/store,internal/grammar,internal/schema,internal/problem}/**"]
          deny: [{pkg: github.com/shoaldb/shoal/internal/job}]
        below-txn:
          files: ["!$test", "**/{internal/route,internal/catalog,internal/logstream,internal/multiraft,internal/rpc,internal/store,internal/grammar,internal/schema,internal/problem}/**"]
          deny: [{pkg: github.com/shoaldb/shoal/internal/txn}]
        below-route:
          files: ["!$test", "**/{internal/catalog,internal/logstream,internal/multiraft,internal/rpc,internal/store,internal/grammar,internal/schema,internal/problem}/**"]
          deny: [{pkg: github.com/shoaldb/shoal/internal/route}]
        below-catalog:
          files: ["!$test", "**/{internal/logstream,internal/multiraft,internal/rpc,internal/store,internal/grammar,internal/schema,internal/problem}/**"]
          deny: [{pkg: github.com/shoaldb/shoal/internal/catalog}]
        below-logstream:
          files: ["!$test", "**/{internal/multiraft,internal/rpc,internal/store,internal/grammar,internal/schema,internal/problem}/**"]
          deny: [{pkg: github.com/shoaldb/shoal/internal/logstream}]
        below-multiraft:
          files: ["!$test", "**/{internal/rpc,internal/store,internal/grammar,internal/schema,internal/problem}/**"]
          deny: [{pkg: github.com/shoaldb/shoal/internal/multiraft}]
        below-rpc:
          files: ["!$test", "**/{internal/store,internal/grammar,internal/schema,internal/problem}/**"]
          deny: [{pkg: github.com/shoaldb/shoal/internal/rpc}]
        below-store:
          files: ["!$test", "**/{internal/grammar,internal/schema,internal/problem}/**"]
          deny: [{pkg: github.com/shoaldb/shoal/internal/store}]
        below-grammar:
          files: ["!$test", "**/{internal/schema,internal/problem}/**"]
          deny: [{pkg: github.com/shoaldb/shoal/internal/grammar}]
        below-schema:
          files: ["!$test", "**/internal/problem/**"]
          deny: [{pkg: github.com/shoaldb/shoal/internal/schema}]
