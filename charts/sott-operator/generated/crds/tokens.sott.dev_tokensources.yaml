---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    controller-gen.kubebuilder.io/version: v0.23.0
    kustomize.toolkit.fluxcd.io/prune: disabled
  name: tokensources.tokens.sott.dev
spec:
  group: tokens.sott.dev
  names:
    kind: TokenSource
    listKind: TokenSourceList
    plural: tokensources
    shortNames:
    - toksrc
    singular: tokensource
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].reason
      name: Reason
      type: string
    - jsonPath: .status.resources
      name: Resources
      type: integer
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    - jsonPath: .status.conditions[?(@.type=="CredentialsVerified")].status
      name: Verified
      priority: 1
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].message
      name: Message
      priority: 1
      type: string
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: |-
          TokenSource lets other namespaces have tokens from credentials that they cannot read. Its owner says once who may
          have tokens, and within which limits. Each team then writes a SottToken or an OpenTokToken that names the source in
          spec.sourceRef.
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
            description: spec says which credentials mint the tokens, and which namespaces
              may have them.
            properties:
              credentialsRef:
                description: |-
                  credentialsRef names the Secret that holds the vendor's credentials. The Secret must be in this source's
                  namespace. It may be created after the source.
                properties:
                  keys:
                    default:
                      apiKey: apiKey
                      apiSecret: apiSecret
                    description: |-
                      keys says which keys of the credentials Secret hold the credentials. By default they are apiKey, apiSecret and
                      sottKey.
                    properties:
                      apiKey:
                        default: apiKey
                        description: |-
                          apiKey is the name of the key in the credentials Secret that holds the API key, or a Vonage application's ID.
                          That value is public: it goes into every token, and templates can show it to pods. The default is apiKey.
                        maxLength: 253
                        type: string
                        x-kubernetes-validations:
                        - message: 'must be a key of the Secret, not its value: letters,
                            digits, ''-'', ''_'' and ''.'', such as apiKey'
                          rule: self.matches('^[-._a-zA-Z0-9]+$')
                      apiSecret:
                        default: apiSecret
                        description: |-
                          apiSecret is the name of the key in the credentials Secret that holds the API secret, or a Vonage application's
                          private key. That value is never written to a target Secret. The default is apiSecret.
                        maxLength: 253
                        type: string
                        x-kubernetes-validations:
                        - message: 'must be a key of the Secret, not its value: letters,
                            digits, ''-'', ''_'' and ''.'', such as apiSecret'
                          rule: self.matches('^[-._a-zA-Z0-9]+$')
                      sottKey:
                        description: |-
                          sottKey is the name of the key in the credentials Secret that holds the SOTT key, which `sott derive-key` prints.
                          It mints SOTTs in place of the API secret, and is never written to a target Secret. The default is sottKey.
                        maxLength: 253
                        type: string
                        x-kubernetes-validations:
                        - message: 'must be a key of the Secret, not its value: letters,
                            digits, ''-'', ''_'' and ''.'', such as sottKey'
                          rule: self.matches('^[-._a-zA-Z0-9]+$')
                    type: object
                    x-kubernetes-validations:
                    - message: 'apiKey must not name the key that holds the API secret,
                        since the API key is shown to pods: name two different keys'
                      rule: self.apiKey != self.apiSecret && self.apiKey != 'apiSecret'
                    - message: 'apiKey must not name the key that holds the SOTT key,
                        since the API key is shown to pods: name two different keys'
                      rule: self.apiKey != 'sottKey' && (!has(self.sottKey) || self.apiKey
                        != self.sottKey)
                    - message: 'sottKey must not name the key that holds the API secret:
                        name two different keys'
                      rule: '!has(self.sottKey) || self.sottKey != self.apiSecret'
                    - message: 'a SOTT key is written out here, where the name of
                        a key of the Secret belongs: write a name, such as sottKey'
                      rule: '![self.apiKey, self.apiSecret, has(self.sottKey) ? self.sottKey
                        : self.apiKey].exists(name, name.matches(''^(?i)sottkey1_[0-9a-f]{32}''))'
                  name:
                    description: name is the name of the credentials Secret, which
                      must be in the same namespace as the object that names it.
                    maxLength: 253
                    type: string
                    x-kubernetes-validations:
                    - message: 'must be the name of a Secret in this namespace: lower-case
                        letters, digits, ''-'' and ''.'', such as loginradius'
                      rule: self.matches('^[a-z0-9]([-a-z0-9]*[a-z0-9])?([.][a-z0-9]([-a-z0-9]*[a-z0-9])?)*$')
                required:
                - name
                type: object
              grants:
                description: |-
                  grants say which other namespaces may have tokens, and within which limits, in at most 64 entries. Grants add up:
                  of those that apply to a resource, the largest of each limit counts. A resource in this source's own namespace
                  needs no grant, and has no limits.
                items:
                  description: Grant allows the resources in some namespaces to have
                    tokens from a source, within limits.
                  properties:
                    maxReserve:
                      description: maxReserve is the longest reserve that a SottToken
                        gets, up to 87600h. By default it gets no reserve.
                      maxLength: 32
                      type: string
                      x-kubernetes-validations:
                      - message: 'must be a duration of at most 87600h, in the units
                          h, m and s: write 4h or 24h, not 24 or 1d, or leave it out
                          for no reserve'
                        rule: self != '' && self.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?([0-9]{1,12}ms)?$')
                          && duration(self) <= duration('87600h')
                    maxValidity:
                      description: |-
                        maxValidity is the longest validity that a resource gets, from 10s to 87600h. The default is the kind's default
                        validity: 10m for a SottToken, and 24h for an OpenTokToken.
                      maxLength: 32
                      type: string
                      x-kubernetes-validations:
                      - message: 'must be a duration from 10s to 87600h, in the units
                          h, m and s: write 30m or 24h, not 30 or 1d'
                        rule: self != '' && self.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?([0-9]{1,12}ms)?$')
                          && duration(self) >= duration('10s') && duration(self) <=
                          duration('87600h')
                    namespaceSelector:
                      description: |-
                        namespaceSelector selects namespaces by their labels. It cannot be empty. Whoever may label a Namespace can give
                        it this grant. Set either this or namespaces.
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
                      x-kubernetes-validations:
                      - message: 'must not be empty, which would grant every namespace:
                          write matchLabels, and label the namespaces that may have
                          tokens'
                        rule: (has(self.matchLabels) && size(self.matchLabels) > 0)
                          || (has(self.matchExpressions) && size(self.matchExpressions)
                          > 0)
                    namespaces:
                      description: namespaces lists up to 512 namespaces by their
                        full names. Set either this or namespaceSelector.
                      items:
                        maxLength: 63
                        type: string
                        x-kubernetes-validations:
                        - message: 'must be one namespace''s full name, such as web,
                            with no pattern or ''*'': for many namespaces, label them
                            and write namespaceSelector'
                          rule: self.matches('^[a-z0-9]+(-+[a-z0-9]+)*$')
                      maxItems: 512
                      minItems: 1
                      type: array
                      x-kubernetes-list-type: atomic
                    roles:
                      description: |-
                        roles lists the roles that an OpenTokToken may have. The default is subscriber and publisher. It is not allowed
                        with loginRadius.
                      items:
                        description: OpenTokRole decides what a client that connects
                          with the token may do in the session.
                        enum:
                        - subscriber
                        - publisher
                        - publisheronly
                        - moderator
                        type: string
                      maxItems: 8
                      minItems: 1
                      type: array
                      x-kubernetes-list-type: atomic
                    sessionIds:
                      description: |-
                        sessionIds lists up to 64 video sessions that an OpenTokToken may name. The entry "*" allows any session. It is
                        required with openTok, and not allowed with loginRadius.
                      items:
                        maxLength: 512
                        type: string
                        x-kubernetes-validations:
                        - message: must be a whole session ID, such as 1_MX4xMjM0...,
                            or '*' alone for any session
                          rule: self == '*' || self.matches('^[-_a-zA-Z0-9]{8,}=*$')
                      maxItems: 64
                      minItems: 1
                      type: array
                      x-kubernetes-list-type: atomic
                  type: object
                  x-kubernetes-validations:
                  - message: 'set exactly one of namespaces and namespaceSelector:
                      to use both, write two grants'
                    rule: has(self.namespaces) != has(self.namespaceSelector)
                maxItems: 64
                type: array
                x-kubernetes-list-type: atomic
              loginRadius:
                description: loginRadius makes this a source of SottTokens. It may
                  be empty. Set either this or openTok.
                properties:
                  issuer:
                    default: Local
                    description: issuer is Local, which is the default, or ServerTime.
                      It cannot be API.
                    enum:
                    - Local
                    - ServerTime
                    - API
                    type: string
                    x-kubernetes-validations:
                    - message: 'cannot be API on a source, since one namespace could
                        use up the vendor''s rate limit for all: write Local or ServerTime'
                      rule: self != 'API'
                  region:
                    description: region is the region of your LoginRadius account,
                      as the vendor names it. By default no region is sent.
                    maxLength: 64
                    type: string
                    x-kubernetes-validations:
                    - message: must be the tenant's region as the vendor names it,
                        in letters, digits, '-', '_' and '.', and not an address
                      rule: self.matches('^[-._a-zA-Z0-9]*$')
                  signRequests:
                    description: |-
                      signRequests, if true, makes the operator sign its requests to LoginRadius with the API secret instead of sending
                      the secret in them. The default is false.
                    type: boolean
                  verifyCredentials:
                    description: |-
                      verifyCredentials, if true, makes the operator ask LoginRadius whether it accepts the credentials, and keep using
                      the previous API secret during a reset. The default is false.
                    type: boolean
                type: object
              openTok:
                description: openTok makes this a source of OpenTokTokens. It is always
                  empty. Set either this or loginRadius.
                type: object
            required:
            - credentialsRef
            type: object
            x-kubernetes-validations:
            - message: 'set exactly one of loginRadius and openTok: write ''loginRadius:
                {}'' for SottTokens, or ''openTok: {}'' for OpenTokTokens'
              rule: has(self.loginRadius) != has(self.openTok)
            - fieldPath: .grants
              message: 'with openTok, each grant needs sessionIds: list the sessions
                that it allows, or write ["*"] for any'
              rule: '!has(self.openTok) || !has(self.grants) || self.grants.all(g,
                has(g.sessionIds))'
            - fieldPath: .grants
              message: 'an OpenTokToken has no reserve: remove maxReserve'
              rule: '!has(self.openTok) || !has(self.grants) || self.grants.all(g,
                !has(g.maxReserve))'
            - fieldPath: .grants
              message: 'sessionIds and roles are only for openTok: remove them'
              rule: '!has(self.loginRadius) || !has(self.grants) || self.grants.all(g,
                !has(g.sessionIds) && !has(g.roles))'
          status:
            default:
              observedGeneration: -1
            description: status reports whether the source can serve tokens, and who
              uses it.
            properties:
              apiKeyDigest:
                description: |-
                  apiKeyDigest is a hash of the API key that tokens were last minted with. The operator uses it to notice, even
                  after a restart, that the API key and the API secret were swapped in the credentials Secret.
                type: string
              apiSecretUnused:
                description: |-
                  apiSecretUnused is true if the credentials Secret holds the API secret beside its SOTT key, and this object needs
                  only the key.
                type: boolean
              conditions:
                description: |-
                  conditions describe the source's state, following the kstatus conventions. Ready is True when the credentials can
                  mint tokens and every grant can be evaluated. Stalled is present only when a problem cannot be solved without
                  changing the spec. CredentialsVerified is present with spec.loginRadius.verifyCredentials, and is True when the
                  vendor accepts the credentials.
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
              consumers:
                description: consumers lists the namespaces of those resources in
                  alphabetical order, up to the first 100.
                items:
                  description: Consumer is a namespace that has tokens from a source.
                  properties:
                    namespace:
                      description: namespace is the namespace's name.
                      type: string
                    resources:
                      description: resources is the number of its resources that use
                        the source.
                      format: int32
                      type: integer
                  required:
                  - namespace
                  - resources
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - namespace
                x-kubernetes-list-type: map
              observedGeneration:
                description: |-
                  observedGeneration is the metadata.generation that this status describes. It is -1 until the operator first
                  writes the status.
                format: int64
                type: integer
              refusedCredentialsDigest:
                description: |-
                  refusedCredentialsDigest is a hash of the credentials that the vendor refused. It lets the operator remember the
                  refusal after a restart, even if the vendor cannot be reached.
                type: string
              resources:
                description: |-
                  resources is the number of resources that name this source and are granted a token. While a grant cannot be
                  evaluated, it includes those that keep their last token.
                format: int32
                type: integer
            type: object
        required:
        - spec
        type: object
    served: true
    storage: true
    subresources:
      status: {}
