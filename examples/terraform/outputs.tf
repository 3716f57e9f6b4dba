output "nodes" {
  value = data.shoal_tenant.store.units[*].node
}

output "token" {
  value     = shoal_token.app.token
  sensitive = true
}
