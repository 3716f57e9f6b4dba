# A tenant with two tables that join locally. Set SHOAL_ENDPOINT and SHOAL_TOKEN;
# docs/terraform.md says how to install the provider.

terraform {
  required_providers {
    shoal = { source = "github.com/shoaldb/shoal" }
  }
}

variable "units" {
  description = "The tenant's units in each zone. Each needs a node of its own."
  type        = number
  default     = 1
}

data "shoal_nodes" "all" {}

resource "shoal_cluster_parameters" "night" {
  values = { partition_balance_time = "01:00" }
}

resource "shoal_tenant" "store" {
  name       = "store"
  zones      = { for zone in distinct(data.shoal_nodes.all.nodes[*].zone) : zone => var.units }
  memory     = "256MiB"
  parameters = { major_freeze_duty_time = "03:30" }
}

resource "shoal_database" "sales" {
  tenant = shoal_tenant.store.name
  name   = "sales"
}

resource "shoal_table_group" "by_customer" {
  tenant   = shoal_tenant.store.name
  name     = "by_customer"
  sharding = "PARTITION"
}

resource "shoal_table" "customers" {
  tenant   = shoal_tenant.store.name
  database = shoal_database.sales.name
  name     = "customers"

  columns = [
    { name = "id", type = "bigint" },
    { name = "email", type = "varchar(120)", nullable = false },
  ]
  primary_key       = ["id"]
  partition_by      = "HASH(id) PARTITIONS 6"
  table_group       = shoal_table_group.by_customer.name
  partition_weights = { p0 = 3 }
}

resource "shoal_table" "orders" {
  tenant   = shoal_tenant.store.name
  database = shoal_database.sales.name
  name     = "orders"

  columns = [
    { name = "customer_id", type = "bigint" },
    { name = "id", type = "bigint", auto_increment = true },
    { name = "number", type = "varchar(20)", nullable = false },
    { name = "total", type = "decimal(12,2)", default = "0.00" },
    { name = "placed_at", type = "datetime", default_expression = "CURRENT_TIMESTAMP" },
  ]
  primary_key = ["customer_id", "id"]
  indexes = {
    by_number = { columns = ["number"], unique = true, global = true }
  }
  partition_by = "HASH(customer_id) PARTITIONS 6"
  table_group  = shoal_table_group.by_customer.name
  compression  = "zstd"

  timeouts = { update = "6h" }
}

resource "shoal_token" "app" {
  name   = "app"
  tenant = shoal_tenant.store.name
  role   = "writer"
}

data "shoal_tenant" "store" {
  name       = shoal_tenant.store.name
  depends_on = [shoal_tenant.store]
}
