---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    controller-gen.kubebuilder.io/version: v0.23.0
    kustomize.toolkit.fluxcd.io/prune: disabled
  name: opentoktokens.tokens.sott.dev
spec:
  group: tokens.sott.dev
  names:
    categories:
    - sott-tokens
    - tokens
    kind: OpenTokToken
    listKind: OpenTokTokenList
    plural: opentoktokens
    shortNames:
    - opentok
    singular: opentoktoken
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].reason
      name: Reason
      type: string
    - jsonPath: .status.expiresAt
      name: Expires
      type: string
    - jsonPath: .status.renewsAt
      name: Renews
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    - jsonPath: .status.conditions[?(@.type=="SafeToMount")].status
      name: SafeToMount
      priority: 1
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].message
      name: Message
      priority: 1
      type: string
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: OpenTokToken keeps a valid token for one OpenTok or Vonage Video
          session in one or more Secrets, so that pods can join it without the API
          secret.
        properties:
          apiVersion:
            description: |-
              APIVersion defines the versioned schema of this representation of an object.
              Servers should convert recognized schemas to the latest internal value, and
              may reject unrecognized values.
              More info: https://git.k8s.io/community/contributors/devel/sig-architecture/api-conventions.md#resources
            type: string
          kind:
            description: |-
              Kind is a string value representing the REST resource this object represents.
              Servers may infer this from the endpoint the client submits requests to.
              Cannot be updated.
              In CamelCase.
              More info: https://git.k8s.io/community/contributors/devel/sig-architecture/api-conventions.md#types-kinds
            type: string
          metadata:
            type: object
          spec:
            description: spec says how to mint the token and where to put it.
            properties:
              connectionData:
                description: connectionData describes the client to everyone in the
                  session. It is not encrypted.
                maxLength: 1000
                type: string
              credentialsRef:
                description: credentialsRef names the Secret, in this resource's namespace,
                  that holds the API key and the API secret.
                properties:
                  keys:
                    default:
                      apiKey: apiKey
                      apiSecret: apiSecret
                    description: keys says where in the Secret the two values are.
                    properties:
                      apiKey:
                        default: apiKey
                        description: apiKey is the key that holds the API key, which
                          is public.
                        maxLength: 253
                        type: string
                        x-kubernetes-validations:
                        - message: 'must be a key of the Secret, not its value: letters,
                            digits, ''-'', ''_'' and ''.'', such as apiKey'
                          rule: self.matches('^[-._a-zA-Z0-9]+$')
                      apiSecret:
                        default: apiSecret
                        description: apiSecret is the key that holds the API secret.
                        maxLength: 253
                        type: string
                        x-kubernetes-validations:
                        - message: 'must be a key of the Secret, not its value: letters,
                            digits, ''-'', ''_'' and ''.'', such as apiSecret'
                          rule: self.matches('^[-._a-zA-Z0-9]+$')
                    type: object
                    x-kubernetes-validations:
                    - message: 'apiKey must not name the key that holds the API secret,
                        since the API key is shown to pods: name two different keys'
                      rule: self.apiKey != self.apiSecret && self.apiKey != 'apiSecret'
                  name:
                    description: name is the name of the Secret.
                    maxLength: 253
                    type: string
                    x-kubernetes-validations:
                    - message: 'must be the name of a Secret in this namespace: lower-case
                        letters, digits, ''-'' and ''.'', such as loginradius'
                      rule: self.matches('^[a-z0-9]([-a-z0-9]*[a-z0-9])?([.][a-z0-9]([-a-z0-9]*[a-z0-9])?)*$')
                required:
                - name
                type: object
              format:
                default: JWT
                description: format is JWT, or T1 for clients that need the older
                  form. A Vonage application has only JWT.
                enum:
                - JWT
                - T1
                type: string
              initialLayoutClassList:
                description: initialLayoutClassList holds the layout classes of the
                  client's streams, of at most 1,000 characters in all.
                items:
                  maxLength: 1000
                  type: string
                maxItems: 64
                type: array
                x-kubernetes-list-type: atomic
                x-kubernetes-validations:
                - message: 'a class is empty or has a space in it: give each class
                    as an item of its own'
                  rule: self.all(c, c.matches(r'^[^\pZ\pC]+$'))
                - message: 'must have at most 1,000 characters when joined by spaces:
                    use fewer or shorter classes'
                  rule: self.map(c, size(c) + 1).sum() <= 1001
              refreshPods:
                description: |-
                  refreshPods makes mounted files follow a renewal at once, rather than up to 90s later, by annotating the pods
                  that mount a target. It restarts nothing, and needs the operator's flag --refresh-pods.
                type: boolean
              renewBefore:
                description: |-
                  renewBefore is how long before its end a token is replaced, such as 5m. The default is half of validity.
                  It must leave at least 5s between renewals.
                x-kubernetes-int-or-string: true
                x-kubernetes-validations:
                - message: 'must be a duration of at least 1s, in the units h, m and
                    s: write 5m, 90s or 24h, not 5 or 1d'
                  rule: type(self) == string && self != '' && self.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?([0-9]{1,12}ms)?$')
                    && duration(self) >= duration('1s')
              role:
                default: publisher
                description: role is what the client may do in the session.
                enum:
                - subscriber
                - publisher
                - publisheronly
                - moderator
                type: string
              sessionId:
                description: sessionId is the session that the token admits to. It
                  must belong to the credentials' project.
                maxLength: 512
                type: string
                x-kubernetes-validations:
                - message: 'must be a session ID, such as 1_MX4xMjM0..., with no spaces:
                    sott opentok session makes one'
                  rule: self.matches('^[-_a-zA-Z0-9]{8,}=*$')
              suspend:
                description: suspend stops renewals and repairs. The targets keep
                  their tokens until these expire.
                type: boolean
              targets:
                description: targets are the Secrets that get the token, in at most
                  64 entries. The default is one Secret named like this resource.
                items:
                  description: Target is a Secret that gets the token, with the keys
                    notBefore and expiresAt beside it.
                  properties:
                    annotations:
                      additionalProperties:
                        type: string
                      description: annotations are set on the Secret.
                      maxProperties: 64
                      type: object
                      x-kubernetes-validations:
                      - message: 'the prefix tokens.sott.dev/ is the operator''s:
                          use other annotations'
                        rule: self.all(k, !k.startsWith('tokens.sott.dev/'))
                    key:
                      description: key is the key that holds the token. The default
                        is token.
                      maxLength: 253
                      type: string
                      x-kubernetes-validations:
                      - message: 'must be a Secret key: letters, digits, ''-'', ''_''
                          and ''.'', not starting with ''..'', such as token'
                        rule: self.matches('^[-._a-zA-Z0-9]+$') && self != '.' &&
                          !self.startsWith('..')
                      - message: 'collides with notBefore or expiresAt, which every
                          target holds: choose another key'
                        rule: self != 'notBefore' && self != 'expiresAt'
                    labels:
                      additionalProperties:
                        type: string
                      description: labels are set on the Secret.
                      maxProperties: 64
                      type: object
                      x-kubernetes-validations:
                      - message: 'the prefix tokens.sott.dev/ and app.kubernetes.io/managed-by
                          are the operator''s: use other labels'
                        rule: self.all(k, !k.startsWith('tokens.sott.dev/') && k !=
                          'app.kubernetes.io/managed-by')
                    name:
                      description: name is the name of the Secret. The default is
                        this resource's name.
                      maxLength: 253
                      type: string
                      x-kubernetes-validations:
                      - message: 'must be a Secret name: lower-case letters, digits,
                          ''-'' and ''.'', such as signup-sott'
                        rule: self.matches('^[a-z0-9]([-a-z0-9]*[a-z0-9])?([.][a-z0-9]([-a-z0-9]*[a-z0-9])?)*$')
                    namespace:
                      description: |-
                        namespace is where the Secret is. The default is this resource's namespace. Any other must be listed in the
                        annotation tokens.sott.dev/export-to of the credentials Secret, and must list this resource's namespace in its
                        own annotation tokens.sott.dev/accept-from.
                      maxLength: 63
                      type: string
                      x-kubernetes-validations:
                      - message: 'must be one namespace''s name: lower-case letters,
                          digits and ''-'', such as web; for several, use namespaceSelector'
                        rule: self.matches('^[a-z0-9]([-a-z0-9]*[a-z0-9])?$')
                    namespaceSelector:
                      description: |-
                        namespaceSelector puts the Secret in every namespace with these labels. A namespace is skipped unless both
                        sides agree, as for namespace. An empty selector matches all namespaces.
                      properties:
                        matchExpressions:
                          description: matchExpressions is a list of label selector
                            requirements. The requirements are ANDed.
                          items:
                            description: |-
                              A label selector requirement is a selector that contains values, a key, and an operator that
                              relates the key and values.
                            properties:
                              key:
                                description: key is the label key that the selector
                                  applies to.
                                type: string
                              operator:
                                description: |-
                                  operator represents a key's relationship to a set of values.
                                  Valid operators are In, NotIn, Exists and DoesNotExist.
                                type: string
                              values:
                                description: |-
                                  values is an array of string values. If the operator is In or NotIn,
                                  the values array must be non-empty. If the operator is Exists or DoesNotExist,
                                  the values array must be empty. This array is replaced during a strategic
                                  merge patch.
                                items:
                                  type: string
                                type: array
                                x-kubernetes-list-type: atomic
                            required:
                            - key
                            - operator
                            type: object
                          type: array
                          x-kubernetes-list-type: atomic
                        matchLabels:
                          additionalProperties:
                            type: string
                          description: |-
                            matchLabels is a map of {key,value} pairs. A single {key,value} in the matchLabels
                            map is equivalent to an element of matchExpressions, whose key field is "key", the
                            operator is "In", and the values array contains only "value". The requirements are ANDed.
                          type: object
                      type: object
                      x-kubernetes-map-type: atomic
                    templates:
                      additionalProperties:
                        type: string
                      description: |-
                        templates are further keys of the Secret, each a Go template of at most 8 KiB over .Token, .APIKey,
                        .NotBefore and .ExpiresAt (and .SessionID for OpenTok), with the functions toJSON and shellQuote, and Helm's toJson,
                        quote, squote, trim, toString, default, js, html, urlquery and b64enc.
                      maxProperties: 16
                      type: object
                      x-kubernetes-validations:
                      - message: 'each name must be a Secret key: letters, digits,
                          ''-'', ''_'' and ''.'', not starting with ''..'', such as
                          config.json'
                        rule: self.all(k, size(k) <= 253 && k.matches('^[-._a-zA-Z0-9]+$')
                          && k != '.' && !k.startsWith('..'))
                  type: object
                  x-kubernetes-validations:
                  - message: 'set namespace or namespaceSelector, not both: use two
                      targets'
                    rule: '!has(self.__namespace__) || !has(self.namespaceSelector)'
                  - message: 'a template collides with the token''s key, notBefore
                      or expiresAt: rename the template'
                    rule: '!has(self.templates) || !((has(self.key) ? self.key : ''token'')
                      in self.templates || ''notBefore'' in self.templates || ''expiresAt''
                      in self.templates)'
                maxItems: 64
                type: array
                x-kubernetes-list-type: atomic
              validity:
                default: 24h
                description: validity is how long after it is issued a token ends,
                  from 10s to 720h.
                x-kubernetes-int-or-string: true
                x-kubernetes-validations:
                - message: 'must be a duration from 10s to 720h, in the units h, m
                    and s: write 10m, 1h30m or 24h, not 10 or 1d'
                  rule: type(self) == string && self != '' && self.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?([0-9]{1,12}ms)?$')
                    && duration(self) >= duration('10s') && duration(self) <= duration('720h')
            required:
            - credentialsRef
            - sessionId
            type: object
            x-kubernetes-validations:
            - fieldPath: .renewBefore
              message: 'must be at least 5s less than validity: lower it, or leave
                it out for half of validity'
              rule: '!has(self.renewBefore) || duration(self.validity) - duration(self.renewBefore)
                >= duration(''5s'') || [self.validity, self.renewBefore].exists(d,
                type(d) != string || size(d) == 0 || !d.matches(''^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?([0-9]{1,12}ms)?$''))'
          status:
            default:
              observedGeneration: -1
            description: status reports what the targets hold.
            properties:
              apiKeyDigest:
                description: |-
                  apiKeyDigest is a hash of the API key that the targets' tokens were last minted with. With it the operator
                  notices, also after a restart, that the API key and the API secret have changed places.
                type: string
              conditions:
                description: |-
                  conditions follow kstatus. Ready says whether every target holds a valid token and the next renewal can be
                  made. Stalled is present when only a change of the spec can help. SafeToMount says whether a new token
                  reaches a pod before the old one ends. CredentialsVerified, with verifyCredentials, gives the vendor's word.
                items:
                  description: Condition contains details for one aspect of the current
                    state of this API Resource.
                  properties:
                    lastTransitionTime:
                      description: |-
                        lastTransitionTime is the last time the condition transitioned from one status to another.
                        This should be when the underlying condition changed.  If that is not known, then using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: |-
                        message is a human readable message indicating details about the transition.
                        This may be an empty string.
                      maxLength: 32768
                      type: string
                    observedGeneration:
                      description: |-
                        observedGeneration represents the .metadata.generation that the condition was set based upon.
                        For instance, if .metadata.generation is currently 12, but the .status.conditions[x].observedGeneration is 9, the condition is out of date
                        with respect to the current state of the instance.
                      format: int64
                      minimum: 0
                      type: integer
                    reason:
                      description: |-
                        reason contains a programmatic identifier indicating the reason for the condition's last transition.
                        Producers of specific condition types may define expected values and meanings for this field,
                        and whether the values are considered a guaranteed API.
                        The value should be a CamelCase string.
                        This field may not be empty.
                      maxLength: 1024
                      minLength: 1
                      pattern: ^[A-Za-z]([A-Za-z0-9_,:]*[A-Za-z0-9_])?$
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      enum:
                      - "True"
                      - "False"
                      - Unknown
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      maxLength: 316
                      pattern: ^([a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*/)?(([A-Za-z0-9][-A-Za-z0-9_.]*)?[A-Za-z0-9])$
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              expiresAt:
                description: expiresAt is the earliest end among the targets' tokens.
                  Like notBefore, it is on the clock that minted the token.
                format: date-time
                type: string
              lastHandledRenewRequest:
                description: |-
                  lastHandledRenewRequest is the value of the annotation tokens.sott.dev/renew-requested-at, cut to 128 bytes, that
                  the conditions take into account.
                type: string
              notBefore:
                description: notBefore is the start of the token that ends first.
                format: date-time
                type: string
              observedGeneration:
                description: observedGeneration is the generation that this status
                  describes, or -1 before the operator has seen any.
                format: int64
                type: integer
              refusedCredentialsDigest:
                description: |-
                  refusedCredentialsDigest is a hash of the credentials that the vendor refused, for as long as that stands.
                  With it the refusal outlasts a restart of the operator, even if the vendor cannot be asked again.
                type: string
              renewsAt:
                description: renewsAt is when the next renewal is due. It is absent
                  while the resource is suspended.
                format: date-time
                type: string
              reserveEndsAt:
                description: reserveEndsAt is the earliest end among the targets'
                  reserves, on the clock that minted them. It is absent without one.
                format: date-time
                type: string
            type: object
        required:
        - spec
        type: object
    served: true
    storage: true
    subresources:
      status: {}
