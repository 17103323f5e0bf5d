# A patch for Argo CD's ConfigMap. See docs/gitops.md.
apiVersion: v1
kind: ConfigMap
metadata:
  name: argocd-cm
data:
  resource.customizations.health.tokens.sott.dev_SottToken: &health |
    local status = obj.status or {}
    local ready
    for _, condition in ipairs(status.conditions or {}) do
      if condition.type == "Ready" then
        ready = condition
      end
    end

    if ready == nil or status.observedGeneration ~= obj.metadata.generation then
      return { status = "Progressing", message = "Waiting for sott-operator to see this spec" }
    end

    -- An operator that is down leaves its last status behind. Only renewsAt is sure to be on the cluster's clock.
    local hasClock, clock = pcall(function() return os or require("os") end)
    local now = hasClock and clock.date("!%Y-%m-%dT%H:%M:%SZ")
    if now and ready.status == "True" and status.expiresAt and status.expiresAt <= now and (status.renewsAt or now) <= now then
      return { status = "Degraded", message = "The token expired at " .. status.expiresAt .. "; check that sott-operator is running" }
    end

    -- Credentials and sources often arrive just after what names them, which must not fail the sync.
    local awaited = { CredentialsNotFound = true, SourceUnavailable = true, SourceNotReady = true }
    local health = "Degraded"
    if ready.status == "True" then
      health = obj.spec.suspend and "Suspended" or "Healthy"
    elseif awaited[ready.reason] and status.expiresAt == nil and status.apiKeyDigest == nil then
      health = "Progressing"
    end
    return { status = health, message = ready.message }
  resource.customizations.health.tokens.sott.dev_OpenTokToken: *health
  resource.customizations.health.tokens.sott.dev_TokenSource: *health
