---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    controller-gen.kubebuilder.io/version: v0.23.0
    kustomize.toolkit.fluxcd.io/prune: disabled
  name: sotttokens.tokens.sott.dev
spec:
  group: tokens.sott.dev
  names:
    categories:
    - sott-tokens
    - tokens
    kind: SottToken
    listKind: SottTokenList
    plural: sotttokens
    shortNames:
    - sott
    singular: sotttoken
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
        description: |-
          SottToken keeps a valid SOTT in one or more Secrets. A SOTT (secure one-time token) is the short-lived token that the
          LoginRadius registration API requires. The operator replaces it before it expires, so that pods can register users
          without holding the API secret.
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
            description: spec says how to mint (create) the token, and which Secrets
              to write it to.
            properties:
              backdate:
                default: 1m
                description: |-
                  backdate is how far in the past a new token's start time is set, from 0s to 1h. It lets LoginRadius accept the
                  token even if its clock is behind the operator's. It does not move the expiry. The default is 1m. The issuer API
                  ignores it.
                x-kubernetes-int-or-string: true
                x-kubernetes-validations:
                - message: 'must be a duration from 0s to 1h, in the units h, m and
                    s: write 0s, 30s or 1m, not 0 or -1m'
                  rule: type(self) == string && self != '' && self.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?([0-9]{1,12}ms)?$')
                    && duration(self) <= duration('1h')
              credentialsRef:
                description: |-
                  credentialsRef names the Secret that holds the vendor's API key and API secret, from which the operator mints
                  (creates) tokens. The Secret must be in this resource's namespace. It may be created after the resource. Set
                  either this or sourceRef.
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
              issuer:
                default: Local
                description: |-
                  issuer says who mints (creates) the token. With Local, the default, the operator mints it and needs no call to
                  LoginRadius. With ServerTime the operator mints it using the time that LoginRadius reports, which helps if the
                  two clocks differ by more than backdate. With API the operator asks LoginRadius to mint it, which also works with
                  an additional secret (an API secret other than the account's primary one). API needs a validity in whole minutes,
                  and ignores backdate.
                enum:
                - Local
                - ServerTime
                - API
                type: string
              refreshPods:
                description: |-
                  refreshPods, if true, makes a renewed token appear at once in the pods that mount a target Secret. Otherwise
                  kubelet takes up to 90s to update the mounted files. The operator does this by changing an annotation on each
                  pod, which restarts nothing. The operator must run with the flag --refresh-pods. The default is false.
                type: boolean
              region:
                description: |-
                  region is the region of your LoginRadius account, as the vendor names it. It is not an address. The operator
                  sends it as the query parameter region in every request to LoginRadius. By default no region is sent.
                maxLength: 64
                type: string
                x-kubernetes-validations:
                - message: must be the tenant's region as the vendor names it, in
                    letters, digits, '-', '_' and '.', and not an address
                  rule: self.matches('^[-._a-zA-Z0-9]*$')
              renewBefore:
                description: |-
                  renewBefore is how long before a token expires the operator replaces it with a new one, such as 5m. The default
                  is half of validity. It must be at least 1s, and at least 5s less than validity. Use the units h, m and s.
                x-kubernetes-int-or-string: true
                x-kubernetes-validations:
                - message: 'must be a duration of at least 1s, in the units h, m and
                    s: write 5m, 90s or 24h, not 5 or 1d'
                  rule: type(self) == string && self != '' && self.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?([0-9]{1,12}ms)?$')
                    && duration(self) >= duration('1s')
              reserve:
                description: |-
                  reserve makes the operator mint tokens in advance for this length of time, such as 24h, and store them in every
                  target Secret under the key reserve.json. A pod that reads them through the sott-agent sidecar keeps a valid
                  token for that long, even while the operator, the API server or kubelet is down. The risk is that anyone who
                  reads the Secret once also has valid tokens for that long. It needs the issuer Local or ServerTime. A reserve has
                  one token for each renewal and at most 2,048 tokens, which is 170h with the default validity and renewBefore. By
                  default there is no reserve.
                x-kubernetes-int-or-string: true
                x-kubernetes-validations:
                - message: 'must be a duration from 1s to 87600h, in the units h,
                    m and s: write 4h or 24h, not 24 or 1d, or leave it out for no
                    reserve'
                  rule: type(self) == string && self != '' && self.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?([0-9]{1,12}ms)?$')
                    && duration(self) >= duration('1s') && duration(self) <= duration('87600h')
              signRequests:
                description: |-
                  signRequests, if true, makes the operator sign its requests to LoginRadius with the API secret instead of sending
                  the secret in them. Some LoginRadius accounts require this, and the vendor's support must enable it first. It
                  matters only with the issuer API or with verifyCredentials. The default is false.
                type: boolean
              sourceRef:
                description: |-
                  sourceRef names a TokenSource, whose credentials the operator mints tokens from. The source must grant this
                  resource's namespace a token, unless it is in the same namespace. Set either this or credentialsRef.
                properties:
                  name:
                    description: name is the name of the TokenSource.
                    maxLength: 253
                    type: string
                    x-kubernetes-validations:
                    - message: 'must be the name of a TokenSource: lower-case letters,
                        digits, ''-'' and ''.'', such as loginradius; give its namespace
                        in sourceRef.namespace'
                      rule: self.matches('^[a-z0-9]([-a-z0-9]*[a-z0-9])?([.][a-z0-9]([-a-z0-9]*[a-z0-9])?)*$')
                  namespace:
                    description: namespace is the namespace of the TokenSource. The
                      default is this resource's namespace.
                    maxLength: 63
                    type: string
                    x-kubernetes-validations:
                    - message: 'must be one namespace''s name: lower-case letters,
                        digits and ''-'', such as identity'
                      rule: self.matches('^[a-z0-9]([-a-z0-9]*[a-z0-9])?$')
                required:
                - name
                type: object
              suspend:
                description: |-
                  suspend, if true, stops the operator from renewing the token and from repairing target Secrets that were changed
                  or deleted. The Secrets keep their current tokens, which then expire. The default is false.
                type: boolean
              targets:
                description: |-
                  targets lists the Secrets that the operator writes the token to, in at most 64 entries. The default is one Secret
                  with this resource's name, in this resource's namespace.
                items:
                  description: |-
                    Target describes a Secret that the operator writes the token to. The Secret also gets the keys notBefore and
                    expiresAt, which hold the times at which the token becomes valid and expires, in RFC 3339 and UTC.
                  properties:
                    annotations:
                      additionalProperties:
                        type: string
                      description: |-
                        annotations are set on the target Secret, at most 64 of them. The resource's own annotations are not copied. The
                        prefix tokens.sott.dev/ is reserved for the operator.
                      maxProperties: 64
                      type: object
                      x-kubernetes-validations:
                      - message: 'annotations with the prefix tokens.sott.dev/ are
                          reserved for the operator''s own use: choose other annotations'
                        rule: self.all(k, !k.startsWith('tokens.sott.dev/'))
                    key:
                      description: |-
                        key is the key of the target Secret that holds the token, and so the file's name where the Secret is mounted. The
                        default is token. It cannot be notBefore or expiresAt, which every target Secret already has.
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
                      description: |-
                        labels are set on the target Secret, at most 64 of them. The resource's own labels are not copied. The prefix
                        tokens.sott.dev/ and the label app.kubernetes.io/managed-by are reserved for the operator.
                      maxProperties: 64
                      type: object
                      x-kubernetes-validations:
                      - message: 'labels with the prefix tokens.sott.dev/ and the
                          label app.kubernetes.io/managed-by are reserved for the
                          operator''s own use: choose other labels'
                        rule: self.all(k, !k.startsWith('tokens.sott.dev/') && k !=
                          'app.kubernetes.io/managed-by')
                    name:
                      description: name is the name of the target Secret. The default
                        is this resource's name.
                      maxLength: 253
                      type: string
                      x-kubernetes-validations:
                      - message: 'must be a Secret name: lower-case letters, digits,
                          ''-'' and ''.'', such as signup-sott'
                        rule: self.matches('^[a-z0-9]([-a-z0-9]*[a-z0-9])?([.][a-z0-9]([-a-z0-9]*[a-z0-9])?)*$')
                    namespace:
                      description: |-
                        namespace is the namespace of the target Secret. The default is this resource's namespace. Any other namespace
                        needs consent from both sides: the credentials Secret must list that namespace in its annotation
                        tokens.sott.dev/export-to, and that Namespace must list this resource's namespace in its annotation
                        tokens.sott.dev/accept-from. It cannot be set together with namespaceSelector.
                      maxLength: 63
                      type: string
                      x-kubernetes-validations:
                      - message: 'must be one namespace''s name: lower-case letters,
                          digits and ''-'', such as web; for several, use namespaceSelector'
                        rule: self.matches('^[a-z0-9]([-a-z0-9]*[a-z0-9])?$')
                    namespaceSelector:
                      description: |-
                        namespaceSelector puts the target Secret in every namespace whose labels match. An empty selector matches all
                        namespaces. A namespace other than this resource's is skipped unless the credentials Secret lists it in the
                        annotation tokens.sott.dev/export-to, and its own annotation tokens.sott.dev/accept-from lists this resource's
                        namespace. It cannot be set together with namespace. By default no selector is used.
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
                        templates adds up to 16 keys to the target Secret, such as a configuration file that contains the token. Each
                        entry maps a key's name to a Go template of at most 8 KiB, which is rendered again for every new token. A
                        template can use the fields .Token, .APIKey, .NotBefore and .ExpiresAt, and in an OpenTokToken also .SessionID.
                        It can call the functions toJSON and shellQuote, and Helm's toJson, quote, squote, trim, toString, default, js,
                        html, urlquery and b64enc.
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
                  - message: 'set namespace or namespaceSelector, not both: to use
                      both, write two targets'
                    rule: '!has(self.__namespace__) || !has(self.namespaceSelector)'
                  - message: 'a template''s name collides with the key that holds
                      the token, or with notBefore or expiresAt: rename the template'
                    rule: '!has(self.templates) || !((has(self.key) ? self.key : ''token'')
                      in self.templates || ''notBefore'' in self.templates || ''expiresAt''
                      in self.templates)'
                maxItems: 64
                type: array
                x-kubernetes-list-type: atomic
              validity:
                default: 10m
                description: |-
                  validity is how long a token is valid after it is minted, from 10s to 87600h (ten years). The default is 10m. Use
                  the units h, m and s. With the issuer API it must be a whole number of minutes.
                x-kubernetes-int-or-string: true
                x-kubernetes-validations:
                - message: 'must be a duration from 10s to 87600h, in the units h,
                    m and s: write 10m, 1h30m or 24h, not 10 or 1d'
                  rule: type(self) == string && self != '' && self.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?([0-9]{1,12}ms)?$')
                    && duration(self) >= duration('10s') && duration(self) <= duration('87600h')
              verifyCredentials:
                description: |-
                  verifyCredentials, if true, makes the operator ask LoginRadius whether it accepts the credentials, whenever they
                  change and every ten minutes. The condition CredentialsVerified shows the answer, and Ready becomes False if they
                  are refused. After the API secret is reset, the operator keeps using the previous secret until LoginRadius
                  accepts the new one. The check sends the API secret to LoginRadius, unless signRequests is true. The default is
                  false.
                type: boolean
            type: object
            x-kubernetes-validations:
            - fieldPath: .renewBefore
              message: 'must be at least 5s less than validity: lower it, or leave
                it out to use the default, which is half of validity'
              rule: '!has(self.renewBefore) || duration(self.validity) - duration(self.renewBefore)
                >= duration(''5s'') || [self.validity, self.renewBefore].exists(d,
                type(d) != string || size(d) == 0 || !d.matches(''^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?([0-9]{1,12}ms)?$''))'
            - fieldPath: .validity
              message: 'must be whole minutes with issuer API: write 1m, 10m or 2h'
              rule: self.issuer != 'API' || type(self.validity) != string || size(self.validity)
                == 0 || !self.validity.matches('^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?([0-9]{1,12}ms)?$')
                || timestamp(0) + duration(self.validity) == timestamp(60 * duration(self.validity).getMinutes())
            - fieldPath: .reserve
              message: 'needs issuer Local or ServerTime, since the vendor''s API
                cannot mint tokens in advance: change the issuer, or remove reserve'
              rule: '!has(self.reserve) || self.issuer != ''API'''
            - fieldPath: .reserve
              message: 'would need more than 2,048 tokens: lower it, or raise validity;
                the limit is 2,047 times the interval between renewals (validity minus
                renewBefore), which comes to 170h with the defaults'
              rule: '!has(self.reserve) || duration(self.reserve).getSeconds() <=
                2047 * (has(self.renewBefore) ? (duration(self.validity) - duration(self.renewBefore)).getSeconds()
                : duration(self.validity).getSeconds() / 2) || [self.reserve, self.validity,
                has(self.renewBefore) ? self.renewBefore : self.validity].exists(d,
                type(d) != string || size(d) == 0 || !d.matches(''^([0-9]{1,6}([.][0-9]{1,9})?h)?([0-9]{1,7}([.][0-9]{1,9})?m)?([0-9]{1,9}([.][0-9]{1,9})?s)?([0-9]{1,12}ms)?$''))'
            - fieldPath: .targets
              message: 'a key or template collides with reserve.json, which every
                target holds when reserve is set: rename it'
              rule: '!has(self.reserve) || !has(self.targets) || self.targets.all(t,
                (!has(t.key) || t.key != ''reserve.json'') && (!has(t.templates) ||
                !(''reserve.json'' in t.templates)))'
            - fieldPath: .issuer
              message: 'is the source''s to choose: remove it, and have the source''s
                owner set spec.loginRadius.issuer'
              rule: '!has(self.sourceRef) || self.issuer == ''Local'''
            - fieldPath: .verifyCredentials
              message: 'is the source''s to choose: remove it, and have the source''s
                owner set spec.loginRadius.verifyCredentials'
              rule: '!has(self.sourceRef) || !has(self.verifyCredentials) || !self.verifyCredentials'
            - fieldPath: .signRequests
              message: 'is the source''s to choose: remove it, and have the source''s
                owner set spec.loginRadius.signRequests'
              rule: '!has(self.sourceRef) || !has(self.signRequests) || !self.signRequests'
            - fieldPath: .region
              message: 'is the source''s to choose: remove it, and have the source''s
                owner set spec.loginRadius.region'
              rule: '!has(self.sourceRef) || !has(self.region) || size(self.region)
                == 0'
            - message: 'set exactly one of credentialsRef and sourceRef: write credentialsRef
                to name a Secret in this namespace, or sourceRef to name a TokenSource'
              rule: has(self.credentialsRef) != has(self.sourceRef)
            - fieldPath: .targets
              message: 'a token from a source stays in this namespace: remove namespace
                and namespaceSelector, and create a resource in each namespace that
                needs a token'
              rule: '!has(self.sourceRef) || !has(self.targets) || self.targets.all(t,
                !has(t.__namespace__) && !has(t.namespaceSelector))'
          status:
            default:
              observedGeneration: -1
            description: status reports whether the target Secrets hold a valid token,
              when it expires, and when it will be renewed.
            properties:
              apiKeyDigest:
                description: |-
                  apiKeyDigest is a hash of the API key that the tokens were last minted with. The operator uses it to notice, even
                  after a restart, that the API key and the API secret were swapped in the credentials Secret.
                type: string
              apiSecretUnused:
                description: |-
                  apiSecretUnused is true if the credentials Secret holds the API secret beside its SOTT key, and this object needs
                  only the key.
                type: boolean
              conditions:
                description: |-
                  conditions describe the resource's state, following the kstatus conventions. Ready is True when every target
                  Secret holds a valid token and the next renewal can be made. Stalled is present only when a problem cannot be
                  solved without changing the spec. SafeToMount is True when a renewed token reaches a pod's mounted file before
                  the old token expires. CredentialsVerified is present with spec.verifyCredentials, and is True when the vendor
                  accepts the credentials.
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
                description: |-
                  expiresAt is when the token in the target Secrets expires. If they hold different tokens, it is the earliest
                  expiry. With the issuer ServerTime or API this time is on the vendor's clock.
                format: date-time
                type: string
              fingerprint:
                description: |-
                  fingerprint is a short hash of the token that expires at expiresAt. The operator's log has it in the line for
                  that token, and `sott inspect` prints it.
                type: string
              lastHandledRenewRequest:
                description: |-
                  lastHandledRenewRequest is the last value of this resource's annotation tokens.sott.dev/renew-requested-at that
                  the operator has handled, cut to 128 bytes. Giving that annotation a new value requests a renewal. Once the value
                  appears here, the conditions take that request into account.
                type: string
              limits:
                description: |-
                  limits are the limits that the resource's source sets for this namespace. They are present only while the spec
                  asks for more, and the tokens are cut to them.
                properties:
                  maxReserve:
                    description: maxReserve is the longest reserve. 0s means that
                      no reserve is granted.
                    type: string
                  maxValidity:
                    description: maxValidity is the longest validity.
                    type: string
                required:
                - maxReserve
                - maxValidity
                type: object
              notBefore:
                description: |-
                  notBefore is when the token in the target Secrets became valid. If they hold different tokens, it describes the
                  one that expires first. With the issuer ServerTime or API this time is on the vendor's clock.
                format: date-time
                type: string
              observedGeneration:
                description: |-
                  observedGeneration is the metadata.generation that this status describes. It is -1 until the operator first
                  writes the status.
                format: int64
                type: integer
              refusedCredentialsDigest:
                description: |-
                  refusedCredentialsDigest is a hash of the credentials that the vendor refused when the operator verified them
                  (see a SottToken's spec.verifyCredentials). It is present until the credentials change or the vendor accepts
                  them. It lets the operator remember the refusal after a restart, even if the vendor cannot be reached.
                type: string
              renewsAt:
                description: |-
                  renewsAt is when the operator will next replace a token, on the operator's clock. It is absent while spec.suspend
                  is true.
                format: date-time
                type: string
              reserveEndsAt:
                description: |-
                  reserveEndsAt is when the reserve runs out. The reserve is the list of future tokens that a SottToken's
                  spec.reserve adds to each target Secret. If the Secrets differ, this is the earliest such time. With the issuer
                  ServerTime it is on the vendor's clock. It is absent if there is no reserve.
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
