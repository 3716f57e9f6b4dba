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
        provider:
          files: ["!$test", "${config-path}/{terraform,openapi/client}/**"]
          list-mode: lax
          allow: [github.com/shoaldb/shoal/openapi/client, github.com/shoaldb/shoal/terraform]
          deny: [{pkg: github.com/shoaldb/shoal/}]
        below-node:
          files: ["!$test", "${config-path}/{api,web,openapi,internal/proxy,internal/admin,internal/bulk,internal/wire,internal/locate,internal/tabular,internal/audit,internal/rows,internal/sql,internal/control,balancer,compaction,ddl,internal/member,internal/shadow,internal/job,internal/txn,internal/route,internal/catalog,internal/logstream,internal/multiraft,internal/rpc,internal/store,internal/grammar,internal/schema,internal/problem,internal/socket}/**"]
          deny: [{pkg: github.com/shoaldb/shoal/node}]
        below-api:
          files: ["!$test", "${config-path}/{web,openapi,internal/proxy,internal/admin,internal/bulk,internal/wire,internal/locate,internal/tabular,internal/audit,internal/rows,internal/sql,internal/control,balancer,compaction,ddl,internal/member,internal/shadow,internal/job,internal/txn,internal/route,internal/catalog,internal/logstream,internal/multiraft,internal/rpc,internal/store,internal/grammar,internal/schema,internal/problem,internal/socket}/**"]
          deny: [{pkg: github.com/shoaldb/shoal/api}]
        below-web:
          files: ["!$test", "${config-path}/{internal/admin,internal/bulk,internal/wire,internal/locate,internal/tabular,internal/audit,internal/rows,internal/sql,internal/control,balancer,compaction,ddl,internal/member,internal/shadow,internal/job,internal/txn,internal/route,internal/catalog,internal/logstream,internal/multiraft,internal/rpc,internal/store,internal/grammar,internal/schema,internal/problem,internal/socket}/**"]
          deny: [{pkg: github.com/shoaldb/shoal/web}, {pkg: github.com/shoaldb/shoal/openapi}, {pkg: github.com/shoaldb/shoal/internal/proxy}]
        below-admin:
          files: ["!$test", "${config-path}/{internal/tabular,internal/audit,internal/rows,internal/sql,internal/control,balancer,compaction,ddl,internal/member,internal/shadow,internal/job,internal/txn,internal/route,internal/catalog,internal/logstream,internal/multiraft,internal/rpc,internal/store,internal/grammar,internal/schema,internal/problem,internal/socket}/**"]
          deny: [{pkg: github.com/shoaldb/shoal/internal/admin}, {pkg: github.com/shoaldb/shoal/internal/bulk}, {pkg: github.com/shoaldb/shoal/internal/wire}, {pkg: github.com/shoaldb/shoal/internal/locate}]
        below-tabular:
          files: ["!$test", "${config-path}/{internal/rows,internal/sql,internal/control,balancer,compaction,ddl,internal/member,internal/shadow,internal/job,internal/txn,internal/route,internal/catalog,internal/logstream,internal/multiraft,internal/rpc,internal/store,internal/grammar,internal/schema,internal/problem,internal/socket}/**"]
          deny: [{pkg: github.com/shoaldb/shoal/internal/tabular}, {pkg: github.com/shoaldb/shoal/internal/audit}]
        below-rows:
          files: ["!$test", "${config-path}/{internal/sql,internal/control,balancer,compaction,ddl,internal/member,internal/shadow,internal/job,internal/txn,internal/route,internal/catalog,internal/logstream,internal/multiraft,internal/rpc,internal/store,internal/grammar,internal/schema,internal/problem,internal/socket}/**"]
          deny: [{pkg: github.com/shoaldb/shoal/internal/rows}]
        below-sql:
          files: ["!$test", "${config-path}/{internal/control,balancer,compaction,ddl,internal/member,internal/shadow,internal/job,internal/txn,internal/route,internal/catalog,internal/logstream,internal/multiraft,internal/rpc,internal/store,internal/grammar,internal/schema,internal/problem,internal/socket}/**"]
          deny: [{pkg: github.com/shoaldb/shoal/internal/sql}]
        below-control:
          files: ["!$test", "${config-path}/{balancer,compaction,ddl,internal/member,internal/shadow,internal/job,internal/txn,internal/route,internal/catalog,internal/logstream,internal/multiraft,internal/rpc,internal/store,internal/grammar,internal/schema,internal/problem,internal/socket}/**"]
          deny: [{pkg: github.com/shoaldb/shoal/internal/control}]
        below-balancer:
          files: ["!$test", "${config-path}/{internal/member,internal/shadow,internal/job,internal/txn,internal/route,internal/catalog,internal/logstream,internal/multiraft,internal/rpc,internal/store,internal/grammar,internal/schema,internal/problem,internal/socket}/**"]
          deny: [{pkg: github.com/shoaldb/shoal/balancer}, {pkg: github.com/shoaldb/shoal/compaction}, {pkg: github.com/shoaldb/shoal/ddl}]
        below-member:
          files: ["!$test", "${config-path}/{internal/shadow,internal/job,internal/txn,internal/route,internal/catalog,internal/logstream,internal/multiraft,internal/rpc,internal/store,internal/grammar,internal/schema,internal/problem,internal/socket}/**"]
          deny: [{pkg: github.com/shoaldb/shoal/internal/member}]
        below-shadow:
          files: ["!$test", "${config-path}/{internal/job,internal/txn,internal/route,internal/catalog,internal/logstream,internal/multiraft,internal/rpc,internal/store,internal/grammar,internal/schema,internal/problem,internal/socket}/**"]
          deny: [{pkg: github.com/shoaldb/shoal/internal/shadow}]
        below-job:
          files: ["!$test", "${config-path}/{internal/txn,internal/route,internal/catalog,internal/logstream,internal/multiraft,internal/rpc,internal/store,internal/grammar,internal/schema,internal/problem,internal/socket}/**"]
          deny: [{pkg: github.com/shoaldb/shoal/internal/job}]
        below-txn:
          files: ["!$test", "${config-path}/{internal/route,internal/catalog,internal/logstream,internal/multiraft,internal/rpc,internal/store,internal/grammar,internal/schema,internal/problem,internal/socket}/**"]
          deny: [{pkg: github.com/shoaldb/shoal/internal/txn}]
        below-route:
          files: ["!$test", "${config-path}/{internal/catalog,internal/logstream,internal/multiraft,internal/rpc,internal/store,internal/grammar,internal/schema,internal/problem,internal/socket}/**"]
          deny: [{pkg: github.com/shoaldb/shoal/internal/route}]
        below-catalog:
          files: ["!$test", "${config-path}/{internal/logstream,internal/multiraft,internal/rpc,internal/store,internal/grammar,internal/schema,internal/problem,internal/socket}/**"]
          deny: [{pkg: github.com/shoaldb/shoal/internal/catalog}]
        below-logstream:
          files: ["!$test", "${config-path}/{internal/multiraft,internal/rpc,internal/store,internal/grammar,internal/schema,internal/problem,internal/socket}/**"]
          deny: [{pkg: github.com/shoaldb/shoal/internal/logstream}]
        below-multiraft:
          files: ["!$test", "${config-path}/{internal/rpc,internal/store,internal/grammar,internal/schema,internal/problem,internal/socket}/**"]
          deny: [{pkg: github.com/shoaldb/shoal/internal/multiraft}]
        below-rpc:
          files: ["!$test", "${config-path}/{internal/store,internal/grammar,internal/schema,internal/problem,internal/socket}/**"]
          deny: [{pkg: github.com/shoaldb/shoal/internal/rpc}]
        below-store:
          files: ["!$test", "${config-path}/{internal/grammar,internal/schema,internal/problem,internal/socket}/**"]
          deny: [{pkg: github.com/shoaldb/shoal/internal/store}]
        below-grammar:
          files: ["!$test", "${config-path}/{internal/schema,internal/problem,internal/socket}/**"]
          deny: [{pkg: github.com/shoaldb/shoal/internal/grammar}]
        below-schema:
          files: ["!$test", "${config-path}/{internal/problem,internal/socket}/**"]
          deny: [{pkg: github.com/shoaldb/shoal/internal/schema}]
