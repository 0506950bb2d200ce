AWSTemplateFormatVersion: "2010-09-09"
Transform: AWS::Serverless-2016-10-31
Description: bucketdav, an S3 bucket as a WebDAV and ownCloud sync endpoint

# Patterns and rules refuse what they can before anything is made. docs/reference/aws.md lists what gets past them.
# A pattern is Java's, and must match the whole value. Counts are strings, because a Number may be 1.5.
# The greatest lengths keep a function's variables within Lambda's 4 KB.
Parameters:
  FrontDoor:
    Type: String
    Default: http-api
    AllowedValues: [http-api, function-url, alb]
    Description: What stands before the gateway. An alb needs DomainName, CertificateArn, VpcId and SubnetIds.
  Login:
    Type: String
    Default: single-user
    AllowedValues: [single-user, accounts]
    Description: One user with a generated password, or the accounts that `bucketdav user add` stores in the bucket.
  UserName:
    Type: String
    Default: admin
    AllowedPattern: "[A-Za-z0-9][A-Za-z0-9._@+-]{0,63}"
    ConstraintDescription: must be up to 64 letters, digits and ._@+-, and start with a letter or a digit
    Description: The single user's name.
  ExistingBucket:
    Type: String
    Default: ""
    # Old buckets may have capitals and underscores. The suffixes mark what the role's policy cannot reach.
    AllowedPattern: "((?!.*(--x-s3|--table-s3|--ol-s3|-s3alias|[.]mrap)$)(?!.*[.][.])[A-Za-z0-9][A-Za-z0-9._-]{1,253}[A-Za-z0-9])?"
    ConstraintDescription: must be the bare name of a general purpose bucket, without s3:// or a path
    Description: A bucket in this region to serve. Leave it empty for a new one.
  Prefix:
    Type: String
    Default: ""
    # The first line keeps it within 255 bytes, and the second out of the state's folder.
    # The third refuses a folder named . or .., and the fourth what an IAM policy would expand or a name cannot hold.
    AllowedPattern: "(?=[ -~]{0,256}$|[ -\\u07FF]{0,128}$|[ -\\uD7FF]{0,86}$|.{0,64}$)\
      (?![.]bucketdav/)\
      (?!(.*[/\\\\])?\\p{Z}*[.][.]?\\p{Z}*[/\\\\])\
      (?!.*[$][{])([^/*?\\p{Cc}\\p{Co}\\p{Zl}\\p{Zp}]+/)*"
    ConstraintDescription: >-
      must be folders that each end in a slash, such as files/, of at most 256 characters (64 to 128 if any is not ASCII),
      outside .bucketdav/, with no folder . or .. and no wildcard, policy variable or control character
    Description: The key prefix of the single user's files, ending in a slash. Leave it empty for the whole bucket.
  KeepVersionsDays:
    Type: String
    Default: "30"
    AllowedPattern: "[1-9][0-9]{0,8}"
    ConstraintDescription: must be a whole number of days, 1 or more
    Description: How long a new bucket keeps deleted and overwritten files.
  ScanSchedule:
    Type: String
    Default: rate(6 hours)
    MaxLength: 256
    # Cron has six fields, and either the day or the weekday is a question mark.
    # Their values are left to EventBridge, because a wrong refusal here would block a stack's updates.
    AllowedPattern: "rate[(](1 (minute|hour|day)|([2-9]|[1-9][0-9]{1,5}) (minutes|hours|days))[)]|\
      cron[(] *([^? ]+ +){2}([?] +[^? ]+ +[^? ]+|[^? ]+ +[^? ]+ +[?]) +[^? ]+ *[)]"
    ConstraintDescription: must be an EventBridge schedule, such as rate(1 day), rate(6 hours) or cron(0 3 * * ? *)
    Description: When to scan for outside changes that no event has reported, and for leftovers.
  RequestsPerSecond:
    Type: String
    Default: "100"
    AllowedPattern: "[1-9][0-9]{0,5}"
    ConstraintDescription: must be a whole number, 1 or more
    Description: The HTTP API's throttle.
  MaxInstances:
    Type: String
    Default: "0"
    AllowedPattern: "0|[1-9][0-9]{0,5}"
    ConstraintDescription: must be 0 or a whole number
    Description: The most gateways that run at once, which throttles any FrontDoor. 0 reserves none, as new accounts require.
  LogRetentionDays:
    Type: Number
    Default: 30
    AllowedValues: [1, 3, 7, 14, 30, 60, 90, 180, 365]
  DomainName:
    Type: String
    Default: ""
    # An alb only prints it, so nothing later would refuse a list or the word none.
    AllowedPattern: "(?!none$)(([*][.])?[^*.,;@/: ]+([.][^*.,;@/: ]+)*[.]?)?"
    ConstraintDescription: must be empty or one host name, such as files.example.org, without https://, a port or a path
    Description: A custom domain for http-api or alb, in lower case. Point a DNS record at the output DomainTarget.
  # These three have no pattern, because it would also refuse what is left in them while they are not used.
  # A rule can only compare, so where they are used it refuses just an empty value and the word none.
  CertificateArn:
    Type: String
    Default: ""
    Description: The ARN of the domain's ACM certificate, in this region. Only an alb also takes one in IAM.
  VpcId:
    Type: String
    Default: ""
    Description: The VPC of the alb.
  SubnetIds:
    # No rule can tell whether a list is empty.
    Type: String
    Default: ""
    Description: Public subnets for the alb, in two zones or more, with commas between.
  StreamDownloads:
    Type: String
    Default: "true"
    AllowedValues: ["true", "false"]
    Description: Make a Function URL for apps' large downloads. Say false in a region that has no Function URLs.
  EventInstances:
    Type: String
    Default: "2"
    AllowedPattern: "[2-9]|[1-9][0-9]{1,2}|1000"
    ConstraintDescription: must be a whole number from 2 to 1000
    Description: The most functions that follow the bucket's events at once.
  AlarmEmail:
    Type: String
    Default: ""
    MaxLength: 254
    AllowedPattern: "([A-Za-z0-9!#$%&'*+/=?^_`{|}~-]+([.][A-Za-z0-9!#$%&'*+/=?^_`{|}~-]+)*@[A-Za-z0-9-]+([.][A-Za-z0-9-]+)+)?"
    ConstraintDescription: must be one mail address
    Description: An address to notify of alarms. It gets a mail that asks for confirmation. Without one, no alarms are made.
  PublicLinks:
    Type: String
    Default: "true"
    AllowedValues: ["true", "false"]
    Description: Let users share files and folders by link.
  CorsOrigins:
    Type: String
    Default: ""
    MaxLength: 600
    AllowedPattern: "( *[A-Za-z][A-Za-z0-9+.-]*://([A-Za-z0-9._-]+|\\[[0-9A-Fa-f:]+\\])(:[0-9]{1,5})?/? *(,(?!$)|$))*"
    ConstraintDescription: must be origins such as https://app.example.org, with commas between, no path and no wildcard, in 600 characters
    Description: The origins of web apps that may use WebDAV, such as https://app.example.org, with commas between.
  OidcIssuer:
    Type: String
    Default: ""
    MaxLength: 255
    AllowedPattern: "(https://[A-Za-z0-9._-]+(:[0-9]{1,5})?(/([A-Za-z0-9._~!$&'()*+,;=:@/-]|%[0-9A-Fa-f]{2})*)?)?"
    ConstraintDescription: must look like https://host or https://host/path, in 255 characters
    Description: The issuer URL of an OpenID provider at which people sign in. It needs Login=accounts. Without it, the other Oidc parameters have no effect.
  OidcClientId:
    Type: String
    Default: ""
    AllowedPattern: "[ -~]{0,255}"
    ConstraintDescription: must be at most 255 ASCII characters
    Description: This server's client id at the provider.
  OidcAllow:
    Type: String
    Default: ""
    AllowedPattern: "(?=[ -~]{0,1800}$|.{0,450}$)\
      ( *([*]|group:[^,\"\\p{Cc}]*[^,\"\\p{Cc}\\p{Z}]|(?!group:)[^,\"*@\\p{Cc}\\p{Z}]*@[^,\"*@\\p{Cc}\\p{Z}]+) *(,(?!$)|$))*"
    ConstraintDescription: must be addresses, @domains, group:NAME or *, with commas between, in 1,800 characters (450 if any is not ASCII)
    Description: For whom an account is made at first sign-in. Addresses, @domains, group:NAME or *, with commas between.
  OidcClientSecretArn:
    Type: String
    Default: ""
    MaxLength: 255
    AllowedPattern: "(arn:aws[a-z-]*:secretsmanager:[a-z0-9-]+:[0-9]{12}:secret:[A-Za-z0-9/_+=.@-]+-[A-Za-z0-9]{6})?"
    ConstraintDescription: must be the whole ARN of a secret in Secrets Manager, with the six characters at its end
    Description: A secret of yours in Secrets Manager that holds the client's secret as plain text. It wins over OidcClientSecret.
  # `sam deploy --guided` takes no empty answer for a NoEcho parameter, so any answer must be harmless.
  # It stays NoEcho all the same, or an update would show the secrets that stacks have been given.
  OidcClientSecret:
    Type: String
    Default: ""
    NoEcho: true
    Description: The client's secret, for the stack to keep in Secrets Manager, or the word none.

Rules:
  DomainHasCertificate:
    RuleCondition: !Not [!Equals [!Ref DomainName, ""]]
    Assertions:
      - Assert: !Not [!Or [!Equals [!Ref CertificateArn, ""], !Equals [!Ref CertificateArn, none]]]
        AssertDescription: A custom domain needs CertificateArn.
      - Assert: !Not [!Equals [!Ref FrontDoor, function-url]]
        AssertDescription: A Function URL cannot have a custom domain.
  AlbIsComplete:
    RuleCondition: !Equals [!Ref FrontDoor, alb]
    Assertions:
      - Assert: !Not
          - !Or
            - !Equals [!Ref DomainName, ""]
            - !Equals [!Ref VpcId, ""]
            - !Equals [!Ref VpcId, none]
            - !Equals [!Ref SubnetIds, ""]
            - !Equals [!Ref SubnetIds, none]
        AssertDescription: An alb serves only HTTPS, and needs DomainName, CertificateArn, VpcId and SubnetIds.
  AccountsHaveTheirOwnHomes:
    RuleCondition: !Equals [!Ref Login, accounts]
    Assertions:
      - Assert: !Equals [!Ref Prefix, ""]
        AssertDescription: Prefix is for a single user. Give each account a home instead.
  ProviderIsComplete:
    RuleCondition: !Not [!Equals [!Ref OidcIssuer, ""]]
    Assertions:
      - Assert: !And [!Equals [!Ref Login, accounts], !Not [!Equals [!Ref OidcClientId, ""]]]
        AssertDescription: An OpenID provider needs Login=accounts and OidcClientId.

Conditions:
  NewBucket: !Equals [!Ref ExistingBucket, ""]
  SingleUser: !Equals [!Ref Login, single-user]
  UseHttpApi: !Equals [!Ref FrontDoor, http-api]
  UseFunctionUrl: !Equals [!Ref FrontDoor, function-url]
  UseAlb: !Equals [!Ref FrontDoor, alb]
  UseStream: !Equals [!Ref StreamDownloads, "true"]
  HasPrefix: !Not [!Equals [!Ref Prefix, ""]]
  Notifies: !Not [!Equals [!Ref AlarmEmail, ""]]
  AllowsLinks: !Equals [!Ref PublicLinks, "true"]
  HasProvider: !Not [!Equals [!Ref OidcIssuer, ""]]
  BorrowsProviderSecret: !And [!Condition HasProvider, !Not [!Equals [!Ref OidcClientSecretArn, ""]]]
  KeepsProviderSecret: !And
    - !Condition HasProvider
    - !Equals [!Ref OidcClientSecretArn, ""]
    - !Not [!Or [!Equals [!Ref OidcClientSecret, ""], !Equals [!Ref OidcClientSecret, none]]]
  HasProviderSecret: !Or [!Condition BorrowsProviderSecret, !Condition KeepsProviderSecret]
  HasDomain: !Not [!Equals [!Ref DomainName, ""]]
  HasApiDomain: !And [!Condition UseHttpApi, !Condition HasDomain]
  Reserves: !Not [!Equals [!Ref MaxInstances, "0"]]

Globals:
  Function:
    Runtime: provided.al2023
    Handler: bootstrap
    Architectures: [arm64]
    MemorySize: 1024
    Environment:
      Variables:
        BUCKETDAV_BUCKET: !If [NewBucket, !Ref FilesBucket, !Ref ExistingBucket]
        BUCKETDAV_STATE_BUCKET: !Ref StateBucket
        BUCKETDAV_PREFIX: !Ref Prefix
        BUCKETDAV_USER: !If [SingleUser, !Ref UserName, ""]
        BUCKETDAV_PASSWORD_SECRET: !If [SingleUser, !Ref Password, ""]
        BUCKETDAV_LOG_FORMAT: json

Resources:
  FilesBucket:
    Type: AWS::S3::Bucket
    Condition: NewBucket
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      BucketEncryption:
        ServerSideEncryptionConfiguration:
          - ServerSideEncryptionByDefault: {SSEAlgorithm: AES256}
      PublicAccessBlockConfiguration:
        {BlockPublicAcls: true, BlockPublicPolicy: true, IgnorePublicAcls: true, RestrictPublicBuckets: true}
      VersioningConfiguration: {Status: Enabled}
      NotificationConfiguration:
        EventBridgeConfiguration: {EventBridgeEnabled: true}
      LifecycleConfiguration:
        Rules:
          - Id: undo-window
            Status: Enabled
            NoncurrentVersionExpiration: {NoncurrentDays: !Ref KeepVersionsDays}
            ExpiredObjectDeleteMarker: true
            AbortIncompleteMultipartUpload: {DaysAfterInitiation: 7}

  # Unversioned, or it would keep every head. Retained, as accounts and custom properties are only here.
  StateBucket:
    Type: AWS::S3::Bucket
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      BucketEncryption:
        ServerSideEncryptionConfiguration:
          - ServerSideEncryptionByDefault: {SSEAlgorithm: AES256}
      PublicAccessBlockConfiguration:
        {BlockPublicAcls: true, BlockPublicPolicy: true, IgnorePublicAcls: true, RestrictPublicBuckets: true}
      LifecycleConfiguration:
        Rules:
          - Id: dead-uploads
            Status: Enabled
            AbortIncompleteMultipartUpload: {DaysAfterInitiation: 7}

  Password:
    Type: AWS::SecretsManager::Secret
    Condition: SingleUser
    Properties:
      Description: !Sub The password of ${UserName} on ${AWS::StackName}
      GenerateSecretString: {PasswordLength: 32, ExcludePunctuation: true}

  ProviderSecret:
    Type: AWS::SecretsManager::Secret
    Condition: KeepsProviderSecret
    Properties:
      Description: !Sub The OpenID client secret of ${AWS::StackName}
      SecretString: !Ref OidcClientSecret

  # Every function may have to heal the manifest or finish another's work, so they need the same access.
  # It cannot destroy a version, so what it deletes from a versioned bucket can be restored.
  Role:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement:
          - {Effect: Allow, Action: "sts:AssumeRole", Principal: {Service: lambda.amazonaws.com}}
      Policies:
        - PolicyName: bucketdav
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Sid: FilesBucket
                Effect: Allow
                Action: [s3:ListBucket, s3:ListBucketVersions, s3:GetBucketVersioning]
                Resource: !Sub
                  - arn:${AWS::Partition}:s3:::${Name}
                  - Name: !If [NewBucket, !Ref FilesBucket, !Ref ExistingBucket]
              - Sid: FilesObjects
                Effect: Allow
                # The tagging actions are for copies, which carry another tool's tags along.
                Action: [s3:GetObject, s3:GetObjectVersion, s3:PutObject, s3:DeleteObject, s3:AbortMultipartUpload,
                         s3:GetObjectTagging, s3:GetObjectVersionTagging, s3:PutObjectTagging]
                Resource:
                  - !Sub
                    - arn:${AWS::Partition}:s3:::${Name}/${Prefix}*
                    - Name: !If [NewBucket, !Ref FilesBucket, !Ref ExistingBucket]
                  - !Sub
                    - arn:${AWS::Partition}:s3:::${Name}/.bucketdav/*
                    - Name: !If [NewBucket, !Ref FilesBucket, !Ref ExistingBucket]
              - Sid: StateBucket
                Effect: Allow
                Action: [s3:ListBucket, s3:GetBucketVersioning]
                Resource: !GetAtt StateBucket.Arn
              - Sid: StateObjects
                Effect: Allow
                Action: [s3:GetObject, s3:PutObject, s3:DeleteObject, s3:AbortMultipartUpload]
                Resource: !Sub ${StateBucket.Arn}/.bucketdav/*
              - Sid: Events
                Effect: Allow
                Action: [sqs:ReceiveMessage, sqs:DeleteMessage, sqs:GetQueueAttributes]
                Resource: !GetAtt EventQueue.Arn
              - Sid: Logs
                Effect: Allow
                Action: [logs:CreateLogStream, logs:PutLogEvents]
                Resource: !GetAtt Logs.Arn
              - !If
                - SingleUser
                - Sid: Password
                  Effect: Allow
                  Action: [secretsmanager:GetSecretValue]
                  Resource: !Ref Password
                - !Ref AWS::NoValue
              - !If
                - HasProviderSecret
                - Sid: ProviderSecret
                  Effect: Allow
                  Action: [secretsmanager:GetSecretValue]
                  Resource: !If [KeepsProviderSecret, !Ref ProviderSecret, !Ref OidcClientSecretArn]
                - !Ref AWS::NoValue

  # This is apart from the role, because it names a function that needs the role first.
  MayInvokeMaintenance:
    Type: AWS::IAM::RolePolicy
    Properties:
      RoleName: !Ref Role
      PolicyName: maintenance
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Sid: Maintenance
            Effect: Allow
            Action: [lambda:InvokeFunction]
            Resource: !GetAtt MaintenanceFunction.Arn

  Logs:
    Type: AWS::Logs::LogGroup
    Properties:
      RetentionInDays: !Ref LogRetentionDays

  GatewayFunction:
    Type: AWS::Serverless::Function
    Metadata: {BuildMethod: makefile}
    Properties:
      CodeUri: infra/sam
      Role: !GetAtt Role.Arn
      LoggingConfig: {LogGroup: !Ref Logs}
      Timeout: !If [UseFunctionUrl, 300, 29]
      ReservedConcurrentExecutions: !If [Reserves, !Ref MaxInstances, !Ref AWS::NoValue]
      Environment:
        Variables:
          BUCKETDAV_STREAM_URL: !If [UseStream, !GetAtt StreamUrl.FunctionUrl, ""]
          BUCKETDAV_MAINTENANCE_FUNCTION: !Ref MaintenanceFunction
          BUCKETDAV_NO_LINKS: !If [AllowsLinks, "false", "true"]
          BUCKETDAV_CORS_ORIGIN: !Ref CorsOrigins
          BUCKETDAV_OIDC_ISSUER: !Ref OidcIssuer
          BUCKETDAV_OIDC_CLIENT_ID: !If [HasProvider, !Ref OidcClientId, ""]
          BUCKETDAV_OIDC_ALLOW: !If [HasProvider, !Ref OidcAllow, ""]
          BUCKETDAV_PROVIDER_SECRET: !If [KeepsProviderSecret, !Ref ProviderSecret, !If [BorrowsProviderSecret, !Ref OidcClientSecretArn, ""]]

  # The gateway again, behind a streaming URL, for apps' large downloads. It serves only signed links.
  StreamFunction:
    Type: AWS::Serverless::Function
    Condition: UseStream
    Metadata: {BuildMethod: makefile}
    Properties:
      CodeUri: infra/sam
      Role: !GetAtt Role.Arn
      LoggingConfig: {LogGroup: !Ref Logs}
      Timeout: 300
      MemorySize: 256
      ReservedConcurrentExecutions: !If [Reserves, !Ref MaxInstances, !Ref AWS::NoValue]
      Environment:
        Variables:
          BUCKETDAV_SIGNED_ONLY: "true"
          BUCKETDAV_MAINTENANCE_FUNCTION: !Ref MaintenanceFunction

  MaintenanceFunction:
    Type: AWS::Serverless::Function
    Metadata: {BuildMethod: makefile}
    Properties:
      CodeUri: infra/sam
      Role: !GetAtt Role.Arn
      LoggingConfig: {LogGroup: !Ref Logs}
      Timeout: 900
      # A long job goes on by invoking this function again. The function bounds that chain itself.
      RecursiveLoop: Allow
      Events:
        Scan:
          Type: Schedule
          Properties:
            Schedule: !Ref ScanSchedule
        Watch:
          Type: Schedule
          Properties:
            Schedule: rate(30 minutes)
            Input: '{"watch":true}'

  # The bucket's events wait in a queue, so that a flood of them takes only EventInstances functions.
  EventRule:
    Type: AWS::Events::Rule
    Properties:
      EventPattern:
        source: [aws.s3]
        detail-type: [Object Created, Object Deleted]
        detail:
          bucket:
            name: [!If [NewBucket, !Ref FilesBucket, !Ref ExistingBucket]]
          object:
            key: !If [HasPrefix, [{prefix: !Ref Prefix}], [{anything-but: {prefix: .bucketdav/}}]]
      Targets:
        - {Id: queue, Arn: !GetAtt EventQueue.Arn}

  EventQueue:
    Type: AWS::SQS::Queue
    Properties:
      SqsManagedSseEnabled: true
      # Six times the function's timeout, as AWS advises.
      VisibilityTimeout: 720
      RedrivePolicy: {deadLetterTargetArn: !GetAtt DeadEvents.Arn, maxReceiveCount: 5}

  DeadEvents:
    Type: AWS::SQS::Queue
    Properties:
      SqsManagedSseEnabled: true
      MessageRetentionPeriod: 1209600

  RuleMaySend:
    Type: AWS::SQS::QueuePolicy
    Properties:
      Queues: [!Ref EventQueue]
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Principal: {Service: events.amazonaws.com}
            Action: sqs:SendMessage
            Resource: !GetAtt EventQueue.Arn
            Condition: {ArnEquals: {"aws:SourceArn": !GetAtt EventRule.Arn}}

  # The maintenance code again, with a short timeout, so that a failed batch comes back soon.
  EventsFunction:
    Type: AWS::Serverless::Function
    Metadata: {BuildMethod: makefile}
    Properties:
      CodeUri: infra/sam
      Role: !GetAtt Role.Arn
      LoggingConfig: {LogGroup: !Ref Logs}
      Timeout: 120
      MemorySize: 512
      Environment:
        Variables:
          BUCKETDAV_MAINTENANCE_FUNCTION: !Ref MaintenanceFunction

  EventBatches:
    Type: AWS::Lambda::EventSourceMapping
    Properties:
      EventSourceArn: !GetAtt EventQueue.Arn
      FunctionName: !Ref EventsFunction
      BatchSize: 200
      MaximumBatchingWindowInSeconds: 5
      ScalingConfig: {MaximumConcurrency: !Ref EventInstances}
      FunctionResponseTypes: [ReportBatchItemFailures]

  # Alarms cost money while idle, so they are made only if there is somebody to tell.
  AlarmTopic:
    Type: AWS::SNS::Topic
    Condition: Notifies
    Properties:
      Subscription: [{Protocol: email, Endpoint: !Ref AlarmEmail}]

  StuckJobsMetric:
    Type: AWS::Logs::MetricFilter
    Condition: Notifies
    Properties:
      LogGroupName: !Ref Logs
      FilterPattern: '{ $.msg = "a job is stuck" }'
      MetricTransformations:
        - {MetricNamespace: !Sub "bucketdav/${AWS::StackName}", MetricName: StuckJobs, MetricValue: "1"}

  StuckJobsAlarm:
    Type: AWS::CloudWatch::Alarm
    Condition: Notifies
    Properties:
      AlarmDescription: A move, copy or delete is getting nowhere. The log line "a job is stuck" says why; see `bucketdav jobs`.
      Namespace: !Sub bucketdav/${AWS::StackName}
      MetricName: StuckJobs
      Statistic: Sum
      Period: 3600
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopic]

  FunctionErrorsAlarm:
    Type: AWS::CloudWatch::Alarm
    Condition: Notifies
    Properties:
      AlarmDescription: A function has crashed, timed out or failed at its task. The stack's log says why.
      Metrics:
        - {Id: errors, Expression: "SUM(METRICS())"}
        - Id: gateway
          ReturnData: false
          MetricStat:
            Metric: {Namespace: AWS/Lambda, MetricName: Errors, Dimensions: [{Name: FunctionName, Value: !Ref GatewayFunction}]}
            Stat: Sum
            Period: 300
        - Id: maintenance
          ReturnData: false
          MetricStat:
            Metric: {Namespace: AWS/Lambda, MetricName: Errors, Dimensions: [{Name: FunctionName, Value: !Ref MaintenanceFunction}]}
            Stat: Sum
            Period: 300
        - Id: events
          ReturnData: false
          MetricStat:
            Metric: {Namespace: AWS/Lambda, MetricName: Errors, Dimensions: [{Name: FunctionName, Value: !Ref EventsFunction}]}
            Stat: Sum
            Period: 300
        - !If
          - UseStream
          - Id: stream
            ReturnData: false
            MetricStat:
              Metric: {Namespace: AWS/Lambda, MetricName: Errors, Dimensions: [{Name: FunctionName, Value: !Ref StreamFunction}]}
              Stat: Sum
              Period: 300
          - !Ref AWS::NoValue
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopic]

  DeadEventsAlarm:
    Type: AWS::CloudWatch::Alarm
    Condition: Notifies
    Properties:
      AlarmDescription: Some of the bucket's events could not be followed. The next scan finds those changes; then purge the queue.
      Namespace: AWS/SQS
      MetricName: ApproximateNumberOfMessagesVisible
      Dimensions: [{Name: QueueName, Value: !GetAtt DeadEvents.QueueName}]
      Statistic: Maximum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref AlarmTopic]

  StreamUrl:
    Type: AWS::Lambda::Url
    Condition: UseStream
    Properties:
      TargetFunctionArn: !GetAtt StreamFunction.Arn
      AuthType: NONE
      InvokeMode: RESPONSE_STREAM

  UrlMayBeCalled:
    Type: AWS::Lambda::Permission
    Condition: UseStream
    Properties:
      FunctionName: !Ref StreamFunction
      Action: lambda:InvokeFunctionUrl
      Principal: "*"
      FunctionUrlAuthType: NONE

  UrlMayInvoke:
    Type: AWS::Lambda::Permission
    Condition: UseStream
    Properties:
      FunctionName: !Ref StreamFunction
      Action: lambda:InvokeFunction
      Principal: "*"
      InvokedViaFunctionUrl: true

  # It is buffered, because a streaming URL hangs on a reply with no body, and most of WebDAV's have none.
  GatewayUrl:
    Type: AWS::Lambda::Url
    Condition: UseFunctionUrl
    Properties:
      TargetFunctionArn: !GetAtt GatewayFunction.Arn
      AuthType: NONE
      InvokeMode: BUFFERED

  GatewayUrlMayBeCalled:
    Type: AWS::Lambda::Permission
    Condition: UseFunctionUrl
    Properties:
      FunctionName: !Ref GatewayFunction
      Action: lambda:InvokeFunctionUrl
      Principal: "*"
      FunctionUrlAuthType: NONE

  GatewayUrlMayInvoke:
    Type: AWS::Lambda::Permission
    Condition: UseFunctionUrl
    Properties:
      FunctionName: !Ref GatewayFunction
      Action: lambda:InvokeFunction
      Principal: "*"
      InvokedViaFunctionUrl: true

  Api:
    Type: AWS::ApiGatewayV2::Api
    Condition: UseHttpApi
    Properties:
      Name: !Ref AWS::StackName
      ProtocolType: HTTP

  ApiIntegration:
    Type: AWS::ApiGatewayV2::Integration
    Condition: UseHttpApi
    Properties:
      ApiId: !Ref Api
      IntegrationType: AWS_PROXY
      IntegrationUri: !GetAtt GatewayFunction.Arn
      PayloadFormatVersion: "2.0"
      # API Gateway may rename the challenge, so the function sends a copy to put back.
      ResponseParameters:
        "401":
          ResponseParameters:
            - {Destination: "overwrite:header.WWW-Authenticate", Source: $response.header.Bucketdav-Challenge}

  ApiRoute:
    Type: AWS::ApiGatewayV2::Route
    Condition: UseHttpApi
    Properties:
      ApiId: !Ref Api
      RouteKey: $default
      Target: !Sub integrations/${ApiIntegration}

  ApiStage:
    Type: AWS::ApiGatewayV2::Stage
    Condition: UseHttpApi
    Properties:
      ApiId: !Ref Api
      StageName: $default
      AutoDeploy: true
      DefaultRouteSettings:
        ThrottlingRateLimit: !Ref RequestsPerSecond
        ThrottlingBurstLimit: !Ref RequestsPerSecond

  ApiMayInvoke:
    Type: AWS::Lambda::Permission
    Condition: UseHttpApi
    Properties:
      FunctionName: !Ref GatewayFunction
      Action: lambda:InvokeFunction
      Principal: apigateway.amazonaws.com
      SourceArn: !Sub arn:${AWS::Partition}:execute-api:${AWS::Region}:${AWS::AccountId}:${Api}/*

  ApiDomain:
    Type: AWS::ApiGatewayV2::DomainName
    Condition: HasApiDomain
    Metadata: {cfn-lint: {config: {ignore_checks: [W1030]}}} # the empty default never gets here
    Properties:
      DomainName: !Ref DomainName
      DomainNameConfigurations:
        - {CertificateArn: !Ref CertificateArn, EndpointType: REGIONAL, SecurityPolicy: TLS_1_2}

  ApiMapping:
    Type: AWS::ApiGatewayV2::ApiMapping
    Condition: HasApiDomain
    Properties:
      ApiId: !Ref Api
      DomainName: !Ref ApiDomain
      Stage: !Ref ApiStage

  AlbSecurityGroup:
    Type: AWS::EC2::SecurityGroup
    Condition: UseAlb
    Metadata: {cfn-lint: {config: {ignore_checks: [W1030]}}} # the empty default never gets here
    Properties:
      GroupDescription: HTTPS to bucketdav
      VpcId: !Ref VpcId
      SecurityGroupIngress:
        - {IpProtocol: tcp, FromPort: 443, ToPort: 443, CidrIp: 0.0.0.0/0}

  Alb:
    Type: AWS::ElasticLoadBalancingV2::LoadBalancer
    Condition: UseAlb
    Metadata: {cfn-lint: {config: {ignore_checks: [W1033]}}} # the empty default never gets here
    Properties:
      Type: application
      Scheme: internet-facing
      Subnets: !Split [",", !Join ["", !Split [" ", !Ref SubnetIds]]]
      SecurityGroups: [!Ref AlbSecurityGroup]

  # The target group cannot be named here: it needs this permission before it exists.
  AlbMayInvoke:
    Type: AWS::Lambda::Permission
    Condition: UseAlb
    Properties:
      FunctionName: !Ref GatewayFunction
      Action: lambda:InvokeFunction
      Principal: elasticloadbalancing.amazonaws.com
      SourceArn: !Sub arn:${AWS::Partition}:elasticloadbalancing:${AWS::Region}:${AWS::AccountId}:targetgroup/*

  AlbTargets:
    Type: AWS::ElasticLoadBalancingV2::TargetGroup
    Condition: UseAlb
    DependsOn: AlbMayInvoke
    Properties:
      TargetType: lambda
      Targets: [{Id: !GetAtt GatewayFunction.Arn}]
      TargetGroupAttributes: [{Key: lambda.multi_value_headers.enabled, Value: "true"}]

  AlbListener:
    Type: AWS::ElasticLoadBalancingV2::Listener
    Condition: UseAlb
    Metadata: {cfn-lint: {config: {ignore_checks: [W1030]}}} # the empty default never gets here
    Properties:
      LoadBalancerArn: !Ref Alb
      Protocol: HTTPS
      Port: 443
      SslPolicy: ELBSecurityPolicy-TLS13-1-2-2021-06
      Certificates: [{CertificateArn: !Ref CertificateArn}]
      DefaultActions: [{Type: forward, TargetGroupArn: !Ref AlbTargets}]

Outputs:
  ServerUrl:
    Description: The server address for desktops, the browser, `bucketdav doctor` and `bucketdav bridge`
    Value: !If
      - HasDomain
      - !Sub https://${DomainName}/
      - !If [UseHttpApi, !Sub "${Api.ApiEndpoint}/", !If [UseFunctionUrl, !GetAtt GatewayUrl.FunctionUrl, ""]]
  WebDavUrl:
    Condition: SingleUser
    Description: The address for rclone and other WebDAV clients
    Value: !Sub
      - ${Server}remote.php/dav/files/${UserName}/
      - Server: !If
          - HasDomain
          - !Sub https://${DomainName}/
          - !If [UseHttpApi, !Sub "${Api.ApiEndpoint}/", !If [UseFunctionUrl, !GetAtt GatewayUrl.FunctionUrl, ""]]
  User:
    Condition: SingleUser
    Value: !Ref UserName
  PasswordCommand:
    Condition: SingleUser
    Description: Prints the password
    Value: !Sub aws secretsmanager get-secret-value --region ${AWS::Region} --secret-id ${Password} --query SecretString --output text
  LogCommand:
    Description: Prints the last hour of the log
    Value: !Sub aws logs tail --region ${AWS::Region} ${Logs} --since 1h
  CommandFlags:
    Description: For `bucketdav user`, `scan`, `versions` and `restore`. If there is a Prefix, add --prefix to all but the first
    Value: !Sub
      - --bucket ${Name} --state-bucket ${StateBucket}
      - Name: !If [NewBucket, !Ref FilesBucket, !Ref ExistingBucket]
  StreamFunctionName:
    Condition: UseStream
    Description: The function that streams large downloads
    Value: !Ref StreamFunction
  DomainTarget:
    Condition: HasDomain
    Description: What the custom domain's DNS record must point at
    Value: !If [HasApiDomain, !GetAtt ApiDomain.RegionalDomainName, !If [UseAlb, !GetAtt Alb.DNSName, ""]]
  OidcRedirectUrl:
    Condition: HasProvider
    Description: The redirect URL to register at the OpenID provider
    Value: !Sub
      - ${Server}web/provider/callback
      - Server: !If
          - HasDomain
          - !Sub https://${DomainName}/
          - !If [UseHttpApi, !Sub "${Api.ApiEndpoint}/", !If [UseFunctionUrl, !GetAtt GatewayUrl.FunctionUrl, ""]]
