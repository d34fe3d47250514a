openapi: 3.0.3
info:
  title: execplan
  version: "1"
  description: >
    The IVOA Execution Planner (working draft 2023-07-01), with the UWS 1.1 REST binding, VOSI and VOSpace 2.1.
    Bodies are YAML or JSON, and may be wrapped in one `request`, `offer` or `job` key.
    The schemas give the canonical form, which is the one that the planner writes; it reads many others.
    Every GET also answers HEAD. The names of parameters match in any letter case.
  license: {name: Apache-2.0}

security: [{bearer: []}, {basic: []}, {}]

paths:
  /request:
    post:
      operationId: plan
      summary: Ask where and when an executable can run
      requestBody:
        required: true
        content: &request
          application/yaml: {schema: {$ref: "#/components/schemas/Request"}}
          application/json: {schema: {$ref: "#/components/schemas/Request"}}
      responses:
        <<: &refusals
          "400": {$ref: "#/components/responses/Invalid"}
          "401": {$ref: "#/components/responses/Unauthorized"}
          "403": {$ref: "#/components/responses/Forbidden"}
          "429": &tooFast {$ref: "#/components/responses/TooFast"}
          "500": {$ref: "#/components/responses/Internal"}
          "503": {$ref: "#/components/responses/Unavailable"}
        "413": &tooLarge {$ref: "#/components/responses/OverLimit"}
        "200":
          description: YES with offers, or NO with reasons and alternatives
          content:
            application/yaml: {schema: {$ref: "#/components/schemas/Response"}}
            application/json: {schema: {$ref: "#/components/schemas/Response"}}

  /offers/{ident}:
    parameters: &ident
      - {$ref: "#/components/parameters/Ident"}
    get:
      operationId: readOffer
      summary: Read an offer
      responses:
        <<: &reading
          <<: *refusals
          "404": {$ref: "#/components/responses/NotFound"}
        "200": {$ref: "#/components/responses/Offer"}
    post:
      operationId: answerOffer
      summary: Accept or reject an offer
      description: Accepting books the capacity and rejects the offer's siblings. Accepting again returns the same job.
      requestBody:
        required: true
        content:
          application/yaml: &answer
            schema:
              type: object
              required: [status]
              properties:
                status: {type: string, enum: [ACCEPTED, REJECTED]}
          application/json: *answer
      responses:
        <<: &changing
          <<: *reading
          "409": {$ref: "#/components/responses/Conflict"}
          "410": {$ref: "#/components/responses/Expired"}
          "413": *tooLarge
        "200": {$ref: "#/components/responses/Offer"}

  /jobs:
    get:
      operationId: listJobs
      summary: List the caller's accepted jobs, newest first
      parameters:
        - name: PHASE
          in: query
          description: Only jobs in one of these phases
          schema: {type: array, items: {$ref: "#/components/schemas/Phase"}}
        - name: status
          in: query
          description: Only jobs with one of these statuses
          schema: {type: array, items: {type: string, enum: [PENDING, RUNNING, COMPLETED, FAILED, CANCELLED]}}
        - {name: AFTER, in: query, description: Only jobs created after this time, schema: {type: string, format: date-time}}
        - {name: LAST, in: query, description: Only this many of the newest, schema: {type: integer, minimum: 1}}
        - name: limit
          in: query
          description: The size of a page; by default 100 and at most 1,000, or 10,000 as XML
          schema: {type: integer, minimum: 1}
        - {name: all, in: query, description: "Everyone's jobs, for an administrator", schema: {type: boolean, enum: [true]}}
        - {name: page, in: query, description: Comes with the next link of the page before, schema: {type: string}}
      responses:
        <<: *refusals
        "200":
          description: One page. It may be short, or empty, and still have a next.
          headers:
            Link: {description: The next page, schema: {type: string}}
          content:
            text/xml: &xml {schema: {type: string}}
            application/yaml: {schema: {$ref: "#/components/schemas/JobList"}}
            application/json: {schema: {$ref: "#/components/schemas/JobList"}}
    post:
      operationId: createJob
      summary: Create a job as UWS does, from the first offer for a request
      description: The job is in phase PENDING, which is an open offer, until PHASE=RUN accepts it. A NO is a 403.
      parameters:
        - {name: PHASE, in: query, schema: {type: string, enum: [RUN]}}
      requestBody:
        required: true
        content:
          <<: *request
          application/x-www-form-urlencoded: &creation
            schema:
              type: object
              required: [REQUEST]
              properties:
                REQUEST: {type: string, description: The request as YAML or JSON}
                RUNID: {type: string, description: The job's name}
                PHASE: {type: string, enum: [RUN]}
                EXECUTIONDURATION: &seconds {type: integer, minimum: 0}
                DESTRUCTION: &time {type: string, format: date-time}
          multipart/form-data: *creation
      responses: &redirecting
        <<: *changing
        "303": {$ref: "#/components/responses/SeeOther"}

  /jobs/{ident}:
    parameters: *ident
    get:
      operationId: readJob
      summary: Read a job, or wait for it to change
      parameters:
        - name: WAIT
          in: query
          description: Block for up to this many seconds until the status changes; -1 is as long as the planner allows
          schema: {type: integer, minimum: -1}
        - {name: PHASE, in: query, description: Block only while the job is in this phase, schema: {$ref: "#/components/schemas/Phase"}}
        - {name: STEP, in: query, description: Block only while the job is at this step, schema: {$ref: "#/components/schemas/Step"}}
      responses:
        <<: *reading
        "200": {$ref: "#/components/responses/Job"}
    post:
      operationId: updateJob
      summary: Cancel a job, or change it with a UWS form
      description: A cancel waits up to 8 seconds for the job to end. A form gets a 303.
      requestBody:
        required: true
        content:
          application/yaml: &cancel
            schema:
              type: object
              required: [status]
              properties:
                status: {type: string, enum: [CANCELLED]}
          application/json: *cancel
          application/x-www-form-urlencoded:
            schema:
              type: object
              properties:
                ACTION: {type: string, enum: [DELETE]}
                PHASE: &control {type: string, enum: [RUN, ABORT]}
                EXECUTIONDURATION: *seconds
                DESTRUCTION: *time
      responses:
        <<: *redirecting
        "200": {$ref: "#/components/responses/Job"}
    delete:
      operationId: deleteJob
      summary: Stop a job and forget it, with its logs
      responses: *redirecting

  /jobs/{ident}/logs:
    parameters: *ident
    get:
      operationId: readLogs
      summary: Read the container's output so far
      description: Where replies are bounded, a long log comes in parts, and a Link header leads to the next.
      parameters:
        - {name: offset, in: query, description: How many bytes the caller already has, schema: {type: integer, minimum: 0}}
      responses: &text
        <<: *reading
        "200": {$ref: "#/components/responses/Text"}

  /jobs/{ident}/results:
    parameters: *ident
    get:
      operationId: readResults
      summary: List the files that a job saved
      parameters:
        - {name: limit, in: query, description: "The default is 100, or 1000 as XML", schema: {type: integer, minimum: 1, maximum: 1000}}
        - {name: page, in: query, description: From the next link, schema: {type: integer, minimum: 0}}
      responses:
        <<: *reading
        "200":
          description: The results
          content:
            text/xml: *xml
            application/yaml: {schema: {$ref: "#/components/schemas/ResultList"}}
            application/json: {schema: {$ref: "#/components/schemas/ResultList"}}

  /jobs/{ident}/phase:
    parameters: *ident
    get: {operationId: readPhase, summary: Read the UWS phase, responses: *text}
    post:
      operationId: setPhase
      summary: Accept the job's offer (RUN) or cancel the job (ABORT)
      requestBody:
        required: true
        content:
          application/x-www-form-urlencoded:
            schema: {type: object, required: [PHASE], properties: {PHASE: *control}}
      responses: *redirecting

  /jobs/{ident}/executionduration:
    parameters: *ident
    get: {operationId: readDuration, summary: Read the time limit in seconds, responses: *text}
    post:
      operationId: setDuration
      summary: Shorten the time limit; a longer one changes nothing
      requestBody:
        required: true
        content:
          application/x-www-form-urlencoded:
            schema: {type: object, required: [EXECUTIONDURATION], properties: {EXECUTIONDURATION: *seconds}}
      responses: *redirecting

  /jobs/{ident}/destruction:
    parameters: *ident
    get: {operationId: readDestruction, summary: Read when the job will be forgotten, responses: *text}
    post:
      operationId: setDestruction
      summary: Set when the job will be forgotten, within the planner's retention
      requestBody:
        required: true
        content:
          application/x-www-form-urlencoded:
            schema: {type: object, required: [DESTRUCTION], properties: {DESTRUCTION: *time}}
      responses: *redirecting

  /jobs/{ident}/quote:
    parameters: *ident
    get: {operationId: readQuote, summary: Read by when the job should have ended, responses: *text}

  /jobs/{ident}/owner:
    parameters: *ident
    get: {operationId: readOwner, summary: Read who owns the job, responses: *text}

  /jobs/{ident}/error:
    parameters: *ident
    get: {operationId: readError, summary: Read why the job did not complete, responses: *text}

  /jobs/{ident}/parameters:
    parameters: *ident
    get:
      operationId: readParameters
      summary: Read the job's one parameter, its request
      responses:
        <<: *reading
        "200": {$ref: "#/components/responses/XML"}
    post: {operationId: setParameters, summary: Always refused; an offer's terms are fixed, responses: *reading}

  /jobs/{ident}/parameters/{name}:
    parameters:
      - {$ref: "#/components/parameters/Ident"}
      - {name: name, in: path, required: true, schema: {type: string}}
    get: {operationId: readParameter, summary: Read one parameter, responses: *text}
    put: {operationId: setParameter, summary: Always refused; an offer's terms are fixed, responses: *reading}

  /triggers/{ident}/{key}:
    parameters:
      - {$ref: "#/components/parameters/Ident"}
      - {name: key, in: path, required: true, schema: {type: string}}
    post:
      operationId: trigger
      summary: Call a trigger, at the endpoint that its offer gives
      description: It needs no credentials. Until the offer is accepted the answer is 409.
      requestBody:
        content:
          application/yaml: &fields {schema: {type: object}}
          application/json: *fields
          application/x-www-form-urlencoded: *fields
      responses:
        <<: *changing
        "200":
          description: What the call did, which may be nothing
          content:
            application/yaml: {schema: {$ref: "#/components/schemas/TriggerReply"}}
            application/json: {schema: {$ref: "#/components/schemas/TriggerReply"}}

  /jobs/{ident}/results/{name}:
    parameters:
      - {$ref: "#/components/parameters/Ident"}
      - {name: name, in: path, required: true, schema: {type: string}}
    get:
      operationId: readResult
      summary: Read a result that is relayed from an upstream, at the URL that the job gives for it
      responses:
        <<: *refusals
        "404": {$ref: "#/components/responses/NotFound"}
        "413": *tooLarge
        "200": &relayed {description: The bytes, content: {application/octet-stream: {}}}
        "206": *relayed
        "416": {description: The range is outside the file}
        "3XX": {description: They are at a signed URL}

  /status:
    parameters:
      - {name: hours, in: query, schema: {type: integer, minimum: 0}, description: For how many coming hours to give the load}
    get:
      operationId: readStatus
      summary: Read the pools with their load, and the state of each upstream and service
      responses: &overview
        <<: *reading
        "413": *tooLarge
        "200":
          description: The state
          content:
            application/yaml: {schema: {$ref: "#/components/schemas/Overview"}}
            application/json: {schema: {$ref: "#/components/schemas/Overview"}}
    post:
      operationId: retry
      summary: Have an upstream or a service tried again now
      requestBody:
        required: true
        content:
          application/json: {schema: {type: object, required: [retry], properties: {retry: {type: string}}}}
      responses: *overview

  /pipes:
    get:
      operationId: listPipes
      summary: List your pipes, newest first
      parameters: &paging
        - {name: limit, in: query, schema: {type: integer, minimum: 1}}
        - {name: page, in: query, schema: {type: string}, description: From the list's next link}
      responses:
        <<: *refusals
        "200": {$ref: "#/components/responses/PipeList"}
    post:
      operationId: createPipe
      summary: Make a pipe, and a new container at each end
      description: A VOSpace's own fault is passed on, with its name in `fault`.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [source, destination]
              properties: {source: {$ref: "#/components/schemas/Container"}, destination: {$ref: "#/components/schemas/Container"}}
      responses:
        <<: &changing
          <<: *reading
          "409": {$ref: "#/components/responses/Conflict"}
          "413": *tooLarge
        "201": {$ref: "#/components/responses/Pipe"}

  /pipes/{ident}:
    parameters: &member
      - {name: ident, in: path, required: true, schema: {type: string}}
    get:
      operationId: readPipe
      summary: Read a pipe
      responses: {<<: *reading, "200": {$ref: "#/components/responses/Pipe"}}
    post:
      operationId: closePipe
      summary: Close a pipe, so that its readers learn of the end
      requestBody:
        required: true
        content:
          application/json: {schema: {type: object, required: [status], properties: {status: {type: string, enum: [CLOSED]}}}}
      responses: {<<: *changing, "200": {$ref: "#/components/responses/Pipe"}}
    delete:
      operationId: destroyPipe
      summary: Destroy a pipe, and delete both containers
      parameters:
        - {name: keep, in: query, schema: {type: string, enum: [files]}, description: Leaves the containers as they are}
      responses: {<<: *changing, "204": {$ref: "#/components/responses/Done"}}

  /pipes/{ident}/chunks:
    parameters: *member
    get:
      operationId: readChunks
      summary: Read the chunks that follow a state
      parameters:
        - {name: state, in: query, schema: {type: string}, description: "From any earlier reply; without it, from the start"}
        - {name: timeout, in: query, schema: {type: number, minimum: 0}, description: Seconds to wait if there are none}
        - {name: limit, in: query, schema: {type: integer, minimum: 1}}
      responses: {<<: *reading, "200": {$ref: "#/components/responses/Chunks"}}
    post:
      operationId: announceChunk
      summary: Have a chunk moved that is in the source container
      requestBody:
        required: true
        content:
          application/json: &chunk {schema: {type: object, required: [name], properties: {name: {type: string}}}}
          application/x-www-form-urlencoded: *chunk
      responses: {<<: *changing, "202": {description: "It is on its way, or has arrived"}}

  /stages:
    get:
      operationId: listStages
      summary: List your stages, newest first
      parameters: *paging
      responses:
        <<: *refusals
        "200": {$ref: "#/components/responses/StageList"}
    post:
      operationId: createStage
      summary: Start a stage
      description: The body is a request, with the stage's rule among its keys.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [input, output, executable]
              properties:
                name: {type: string}
                input: &link {type: string, description: "A pipe's ident or URL; or a mapping with that as `pipe`, and credentials"}
                output: *link
                pattern: {type: string, example: "%.fits"}
                target: {type: string, example: "%.cat"}
                parallel: {type: integer, minimum: 1, maximum: 50}
                size: {$ref: "#/components/schemas/GiB"}
                close: {type: boolean}
                executable: {$ref: "#/components/schemas/Executable"}
      responses: {<<: *changing, "201": {$ref: "#/components/responses/Stage"}}

  /stages/{ident}:
    parameters: *member
    get:
      operationId: readStage
      summary: Read a stage
      responses: {<<: *reading, "200": {$ref: "#/components/responses/Stage"}}
    post:
      operationId: retryStage
      summary: Try again now, and make whatever output is missing
      requestBody:
        required: true
        content:
          application/json: {schema: {type: object, required: [status], properties: {status: {type: string, enum: [RUNNING]}}}}
      responses: {<<: *changing, "200": {$ref: "#/components/responses/Stage"}}
    delete:
      operationId: deleteStage
      summary: Delete a stage, and cancel its jobs
      responses: {<<: *reading, "204": {$ref: "#/components/responses/Done"}}

  /workflows:
    get:
      operationId: listWorkflows
      summary: List your workflows, newest first
      parameters: *paging
      responses:
        <<: *refusals
        "200": {$ref: "#/components/responses/WorkflowList"}
    post:
      operationId: startWorkflow
      summary: Check a workflow, and start it
      parameters:
        - {name: set, in: query, schema: {type: array, items: {type: string}}, description: "A variable's first value, as name=value"}
        - {name: check, in: query, schema: {type: string, enum: [only]}, description: Starts nothing}
      requestBody:
        required: true
        content:
          text/xml: *xml
          application/json: &workflow
            schema:
              type: object
              required: [steps]
              properties: {name: {type: string}, variables: {type: object}, steps: {type: array, items: {type: object}}}
          application/yaml: *workflow
      responses: {<<: *changing, "201": {$ref: "#/components/responses/Workflow"}, "200": {$ref: "#/components/responses/CheckedWorkflow"}}

  /workflows/{ident}:
    parameters: *member
    get:
      operationId: readWorkflow
      summary: Read a workflow
      parameters:
        - {name: wait, in: query, schema: {type: number, minimum: 0}, description: Seconds to wait for it to end}
        - {name: revision, in: query, schema: {type: integer}, description: Ends the wait as soon as its revision is another}
      responses: {<<: *reading, "200": {$ref: "#/components/responses/Workflow"}}
    post:
      operationId: steerWorkflow
      summary: Cancel a workflow, or resume one that has failed or was cancelled
      requestBody:
        required: true
        content:
          application/json: {schema: {type: object, required: [status], properties: {status: {type: string, enum: [CANCELLED, RUNNING]}}}}
      responses: {<<: *changing, "200": {$ref: "#/components/responses/Workflow"}}
    delete:
      operationId: deleteWorkflow
      summary: Delete a workflow, and stop its jobs
      responses: {<<: *reading, "204": {$ref: "#/components/responses/Done"}}

  /registry:
    get:
      operationId: search
      summary: Search the registry
      security: []
      parameters:
        - {name: q, in: query, schema: {type: string}, description: Words that must all be in a record}
        - {name: capability, in: query, schema: {type: string}, description: "The start of a standard's identifier, or of its last part"}
        - {name: id, in: query, schema: {type: string}, description: "One identifier, or a node's URI for its service"}
        - {name: limit, in: query, schema: {type: integer, minimum: 1}}
        - {name: page, in: query, schema: {type: string}}
      responses:
        <<: *refusals
        "404": {$ref: "#/components/responses/NotFound"}
        "200":
          description: One page of records
          content:
            application/yaml: {schema: {$ref: "#/components/schemas/RecordList"}}
            application/json: {schema: {$ref: "#/components/schemas/RecordList"}}

  /oai:
    get:
      operationId: oai
      summary: OAI-PMH 2.0
      security: []
      responses: &oai
        <<: *refusals
        "413": *tooLarge
        "200": {description: "The reply, or the protocol's error", content: {text/xml: {}}}
    post: {operationId: oaiByForm, summary: OAI-PMH 2.0, security: [], responses: *oai}

  /signin/key:
    get:
      operationId: readKey
      summary: Read the public key of the tokens that this planner presents to upstreams
      security: []
      responses:
        <<: *refusals
        "200": {description: A JSON Web Key, content: {application/json: {}}}

  /quota:
    get:
      operationId: readQuota
      summary: Read the caller's limits, and what is left of them
      responses:
        <<: *refusals
        "200":
          description: The limits
          content:
            application/yaml: {schema: {$ref: "#/components/schemas/Quota"}}
            application/json: {schema: {$ref: "#/components/schemas/Quota"}}

  /metrics:
    get:
      operationId: readMetrics
      summary: Read the metrics of a planner on one machine. With sign-in, this is for administrators
      responses:
        <<: *refusals
        "404": {$ref: "#/components/responses/NotFound"}
        "200":
          description: The metrics, for Prometheus
          content:
            text/plain: {schema: {type: string}}

  /signin:
    get:
      operationId: signIn
      summary: List the ways to sign in; it needs no credentials
      responses:
        <<: *refusals
        "200":
          description: The ways, of which there may be none
          content:
            application/yaml: {schema: {$ref: "#/components/schemas/SignIn"}}
            application/json: {schema: {$ref: "#/components/schemas/SignIn"}}

  /availability:
    get:
      operationId: availability
      summary: VOSI availability, with a note on each limit that cannot be enforced
      responses: &vosi
        "200": {$ref: "#/components/responses/XML"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "429": *tooFast

  /capabilities:
    get: {operationId: capabilities, summary: VOSI capabilities, responses: *vosi}

  /openapi.json:
    get:
      operationId: openapi
      summary: This document
      responses:
        "403": {$ref: "#/components/responses/Forbidden"}
        "429": *tooFast
        "200":
          description: This document
          content:
            application/json: {schema: {type: object}}

  /vospace/capabilities:
    get:
      operationId: spaceCapabilities
      summary: The endpoints of the planner's IVOA VOSpace 2.1 service
      responses:
        <<: &faults
          "401": {$ref: "#/components/responses/Unauthorized"}
          "429": *tooFast
          "4XX": {$ref: "#/components/responses/Fault"}
          "5XX": {$ref: "#/components/responses/Fault"}
        "200": {$ref: "#/components/responses/XML"}

  /vospace/availability:
    get:
      operationId: spaceAvailability
      summary: Whether the VOSpace works
      responses:
        <<: *faults
        "200": {$ref: "#/components/responses/XML"}

  /vospace/protocols:
    get:
      operationId: spaceProtocols
      summary: The protocols that the VOSpace has
      responses:
        <<: *faults
        "200": {$ref: "#/components/responses/XML"}

  /vospace/views:
    get:
      operationId: spaceViews
      summary: The views that the VOSpace has
      responses:
        <<: *faults
        "200": {$ref: "#/components/responses/XML"}

  /vospace/properties:
    get:
      operationId: spaceProperties
      summary: The properties that the VOSpace has
      responses:
        <<: *faults
        "200": {$ref: "#/components/responses/XML"}

  /vospace/nodes/{path}:
    parameters: &node
      - {name: path, in: path, required: true, description: Names with slashes between; ~ is the caller's area, schema: {type: string}}
      - {name: path, in: query, description: Counts in place of the URL's path, schema: {type: string}}
    get:
      operationId: readNode
      summary: Read a node, with a page of a container's children
      parameters:
        - {name: detail, in: query, schema: {type: string, enum: [min, properties, max]}}
        - {name: limit, in: query, schema: {type: integer, minimum: 0}}
        - {name: uri, in: query, description: The child that the page starts with, schema: {type: string}}
      responses:
        <<: *faults
        "200": {$ref: "#/components/responses/XML"}
    put:
      operationId: createNode
      summary: Make a node
      requestBody: &document {required: true, content: {text/xml: *xml}}
      responses:
        <<: *faults
        "201": {$ref: "#/components/responses/XML"}
    post:
      operationId: setProperties
      summary: Merge properties into a node's
      requestBody: *document
      responses:
        <<: *faults
        "200": {$ref: "#/components/responses/XML"}
    delete:
      operationId: deleteNode
      summary: Delete a node, with all under it
      responses:
        <<: *faults
        "204": {$ref: "#/components/responses/Done"}

  /vospace/files/{path}:
    parameters: *node
    get:
      operationId: readFile
      summary: Download a data node's bytes
      responses:
        <<: *faults
        "200": {$ref: "#/components/responses/Bytes"}
        "206": {$ref: "#/components/responses/Bytes"}
        "303": {$ref: "#/components/responses/SeeOther"}

  /vospace/synctrans:
    parameters:
      - {name: TARGET, in: query, schema: {type: string}}
      - {name: DIRECTION, in: query, schema: {type: string}}
      - {name: PROTOCOL, in: query, schema: {type: string}}
      - {name: VIEW, in: query, schema: {type: string}}
      - {name: REQUEST, in: query, schema: {type: string}}
    get:
      operationId: negotiateByQuery
      summary: Get the endpoint of an upload or a download
      responses:
        <<: *faults
        "200": {$ref: "#/components/responses/XML"}
        "303": {$ref: "#/components/responses/SeeOther"}
    post:
      operationId: negotiate
      summary: The same, by a form or a transfer document
      requestBody: {content: {text/xml: *xml, application/x-www-form-urlencoded: &anyForm {schema: {type: object}}}}
      responses:
        <<: *faults
        "200": {$ref: "#/components/responses/XML"}
        "303": {$ref: "#/components/responses/SeeOther"}

  /vospace/transfers:
    post:
      operationId: submitTransfer
      summary: Make the job of an upload, a download, a move or a copy
      requestBody: *document
      responses:
        <<: *faults
        "303": {$ref: "#/components/responses/SeeOther"}

  /vospace/async-delete:
    post:
      operationId: submitRemoval
      summary: Make the job that deletes the node in the field target
      requestBody: {required: true, content: {application/x-www-form-urlencoded: *anyForm}}
      responses:
        <<: *faults
        "303": {$ref: "#/components/responses/SeeOther"}

  /vospace/transfers/{id}:
    parameters: &transfer
      - {name: id, in: path, required: true, schema: {type: string}}
    get:
      operationId: readTransfer
      summary: Read a transfer's UWS job
      responses:
        <<: *faults
        "200": {$ref: "#/components/responses/XML"}
    delete:
      operationId: abortTransfer
      summary: Abort a transfer
      responses:
        <<: *faults
        "204": {$ref: "#/components/responses/Done"}

  /vospace/transfers/{id}/phase:
    parameters: *transfer
    get:
      operationId: readTransferPhase
      summary: Its phase
      responses:
        <<: *faults
        "200": {$ref: "#/components/responses/Text"}
    post:
      operationId: setTransferPhase
      summary: PHASE=RUN or PHASE=ABORT
      requestBody: {required: true, content: {application/x-www-form-urlencoded: *anyForm}}
      responses:
        <<: *faults
        "303": {$ref: "#/components/responses/SeeOther"}

  /vospace/transfers/{id}/error:
    parameters: *transfer
    get:
      operationId: readTransferError
      summary: Its fault
      responses:
        <<: *faults
        "200": {$ref: "#/components/responses/Text"}

  /vospace/transfers/{id}/results:
    parameters: *transfer
    get:
      operationId: readTransferResults
      summary: Its results
      responses:
        <<: *faults
        "200": {$ref: "#/components/responses/XML"}

  /vospace/transfers/{id}/results/transferDetails:
    parameters: *transfer
    get:
      operationId: readTransferDetails
      summary: Its endpoints
      responses:
        <<: *faults
        "200": {$ref: "#/components/responses/XML"}

  /vospace/bytes/{id}/{key}/{name}:
    parameters:
      - {name: id, in: path, required: true, schema: {type: string}}
      - {name: key, in: path, required: true, schema: {type: string}}
      - {name: name, in: path, required: true, schema: {type: string}}
    get:
      operationId: sendBytes
      summary: A download's endpoint, which needs no sign-in
      responses:
        <<: *faults
        "200": {$ref: "#/components/responses/Bytes"}
        "206": {$ref: "#/components/responses/Bytes"}
        "303": {$ref: "#/components/responses/SeeOther"}
    put:
      operationId: receiveBytes
      summary: An upload's endpoint on one machine, which needs no sign-in
      requestBody: {content: {application/octet-stream: {schema: {type: string, format: binary}}}}
      responses:
        <<: *faults
        "201": {$ref: "#/components/responses/Done"}

components:
  securitySchemes:
    bearer: {type: http, scheme: bearer, bearerFormat: JWT}
    basic: {type: http, scheme: basic}

  parameters:
    Ident: {name: ident, in: path, required: true, description: An offer and its job share one ident, schema: {type: string}}

  responses:
    Offer:
      description: The offer
      content:
        application/yaml: {schema: {$ref: "#/components/schemas/Offer"}}
        application/json: {schema: {$ref: "#/components/schemas/Offer"}}
    Job:
      description: The job
      content:
        text/xml: *xml
        application/yaml: {schema: {$ref: "#/components/schemas/Job"}}
        application/json: {schema: {$ref: "#/components/schemas/Job"}}
    Pipe:
      description: The pipe
      content:
        application/yaml: {schema: {$ref: "#/components/schemas/Pipe"}}
        application/json: {schema: {$ref: "#/components/schemas/Pipe"}}
    PipeList:
      description: One page of pipes
      content:
        application/yaml: {schema: {$ref: "#/components/schemas/PipeList"}}
        application/json: {schema: {$ref: "#/components/schemas/PipeList"}}
    Chunks:
      description: The chunks, by their URIs at the destination
      content:
        application/yaml: {schema: {$ref: "#/components/schemas/Chunks"}}
        application/json: {schema: {$ref: "#/components/schemas/Chunks"}}
    Stage:
      description: The stage
      content:
        application/yaml: {schema: {$ref: "#/components/schemas/Stage"}}
        application/json: {schema: {$ref: "#/components/schemas/Stage"}}
    StageList:
      description: One page of stages
      content:
        application/yaml: {schema: {$ref: "#/components/schemas/StageList"}}
        application/json: {schema: {$ref: "#/components/schemas/StageList"}}
    Workflow:
      description: The workflow
      content:
        application/yaml: {schema: {$ref: "#/components/schemas/Workflow"}}
        application/json: {schema: {$ref: "#/components/schemas/Workflow"}}
    CheckedWorkflow:
      description: It could start
      content:
        application/yaml: {schema: {$ref: "#/components/schemas/CheckedWorkflow"}}
        application/json: {schema: {$ref: "#/components/schemas/CheckedWorkflow"}}
    WorkflowList:
      description: One page of workflows
      content:
        application/yaml: {schema: {$ref: "#/components/schemas/WorkflowList"}}
        application/json: {schema: {$ref: "#/components/schemas/WorkflowList"}}
    Text:
      description: Plain text, which may be empty
      content:
        text/plain: {schema: {type: string}}
    XML:
      description: A document of the IVOA standard
      content:
        text/xml: *xml
    Bytes:
      description: A file, or the range of it that was asked for
      content:
        application/octet-stream: {schema: {type: string, format: binary}}
    Done: {description: Done}
    Fault:
      description: The name of a VOSpace fault, a colon and its detail; or the planner's refusal of the caller
      content:
        text/plain: {schema: {type: string}}
        application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}
        application/problem+yaml: {schema: {$ref: "#/components/schemas/Problem"}}
    SeeOther:
      description: Done. The location is the job, the job list after a deletion, or where the bytes are.
      headers:
        Location: {required: true, schema: {$ref: "#/components/schemas/URL"}}
    Invalid:
      description: The document or a parameter is unreadable or contradictory
      content: &problem
        application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}
        application/problem+yaml: {schema: {$ref: "#/components/schemas/Problem"}}
    Unauthorized:
      description: The credentials are missing, unknown or wrong
      headers: {WWW-Authenticate: {required: true, schema: {type: string}}}
      content: *problem
    TooFast:
      description: Past a rate limit
      headers: {Retry-After: {required: true, schema: {type: integer, minimum: 1}}}
      content: *problem
    Forbidden: {description: A foreign Host or Origin; a quota that is used up; or an action that is refused, content: *problem}
    NotFound: {description: There is no such thing of yours, content: *problem}
    Conflict: {description: "The slot is gone (see `offers`), a sibling was accepted, or the status forbids the update", content: *problem}
    Expired: {description: The offer has expired, content: *problem}
    OverLimit: {description: The document is past a limit, content: *problem}
    Internal: {description: The planner failed, content: *problem}
    Unavailable: {description: Try again, content: *problem}

  schemas:
    URL: {type: string, pattern: "^https?://"}
    Time: {type: string, format: date-time, pattern: "Z$"}
    Duration: {type: string, description: ISO 8601, pattern: '^P(\d+D)?(T(\d+H)?(\d+M)?(\d+(\.\d+)?S)?)?$', example: PT1H}
    Type: {type: string, description: A type's URI; in a request its last segment will do}
    Cores: {type: number, minimum: 0, exclusiveMinimum: true}
    GiB: {type: number, minimum: 0, exclusiveMinimum: true}
    Status: {type: string, enum: [OFFERED, PENDING, RUNNING, COMPLETED, FAILED, CANCELLED]}
    Step: {type: string, enum: [offered, waiting, provisioning, pulling, staging, ready, opening, running, stopping, saving, done]}
    Phase: {type: string, enum: [PENDING, QUEUED, EXECUTING, COMPLETED, ERROR, ABORTED, HELD, SUSPENDED, UNKNOWN, ARCHIVED]}

    Request:
      type: object
      properties:
        name: {type: string}
        <<: &sections
          executable: {$ref: "#/components/schemas/Executable"}
          resources:
            type: object
            properties:
              compute: {type: array, items: {$ref: "#/components/schemas/Compute"}}
              storage: {type: array, items: {$ref: "#/components/schemas/Storage"}}
          datetime: {type: array, items: {$ref: "#/components/schemas/Datetime"}}
          authentication: {type: array, items: {$ref: "#/components/schemas/Authentication"}}
          triggers: {type: array, items: {$ref: "#/components/schemas/Trigger"}}
          callouts: {type: array, items: {$ref: "#/components/schemas/Callout"}}

    Executable:
      type: object
      properties:
        <<: &typed
          name: {type: string}
          type: {$ref: "#/components/schemas/Type"}
        spec:
          type: object
          properties:
            os: {type: string}
            arch: {type: string}
            repo: {type: string, description: The registry}
            image: {type: string}
            version: {type: string, description: The tag}
            digest: {type: string}
            entrypoint: {type: array, items: {type: string}}
            command: {type: array, items: {type: string}}
            environment: {type: object, additionalProperties: {type: string}}
            workdir: {type: string}
            login: {type: object, description: For a private image, writeOnly: true, properties: {username: {type: string}, password: {type: string}}}
            notebook: {type: string, description: "An http, https or vos URL"}
            requirements: {type: string, description: "A URL, which may be relative to the notebook's"}
            mode: {type: string, enum: [interactive, batch]}
            parameters: {type: object, additionalProperties: true}
            endpoint: {type: string, readOnly: true, description: "Opens a live notebook, and has its token. Only the owner sees it"}

    Compute:
      type: object
      properties:
        <<: *typed
        spec:
          type: object
          properties:
            mincores: {$ref: "#/components/schemas/Cores"}
            maxcores: {$ref: "#/components/schemas/Cores"}
            minmemory: {$ref: "#/components/schemas/GiB"}
            maxmemory: {$ref: "#/components/schemas/GiB"}
            extras: {type: array, items: {$ref: "#/components/schemas/Extra"}}
        volumes:
          type: array
          items:
            type: object
            properties:
              name: {type: string}
              resource: {type: string}
              path: {type: string}
              mode: {type: string, enum: [r, rw]}

    Extra:
      type: object
      properties:
        <<: *typed
        spec:
          type: object
          properties:
            minmemory: {$ref: "#/components/schemas/GiB"}
            count: {type: integer, minimum: 1}
            minshaders: {type: number}
            logicCells: {type: number, description: In thousands}
            DSPslices: {type: number}
            image: {type: string, description: The FPGA image to load, example: agfi-0123456789abcdef0}

    Storage:
      type: object
      properties:
        <<: *typed
        spec:
          type: object
          properties:
            lifecycle: {type: string, enum: [managed, unmanaged]}
            minsize: {$ref: "#/components/schemas/GiB"}
            maxsize: {$ref: "#/components/schemas/GiB"}
            minlifetime: {$ref: "#/components/schemas/Duration"}
            maxlifetime: {$ref: "#/components/schemas/Duration"}
            endpoint: {type: string}
            bucket: {type: string}
            path: {type: string}
            type: {type: string}
            region: {type: string}
            scope: {type: string, description: Also read as domain}
            name: {type: string, description: Also read as objectid}
            account: {type: string}
            rse: {type: string}
            files:
              type: array
              items:
                type: object
                required: [url]
                properties:
                  url: {$ref: "#/components/schemas/URL"}
                  name: {type: string}
                  checksum: {type: string, example: "adler32:091e01de"}
            token: &secret {type: string, writeOnly: true}
            username: *secret
            password: *secret
            accesskey: *secret
            secretkey: *secret
            sessiontoken: *secret
            storagetoken: *secret

    Datetime:
      type: object
      properties:
        start: {type: string, description: An instant or start/end, example: 2027-01-05T20:00:00Z/2027-01-06T02:00:00Z}
        minduration: {$ref: "#/components/schemas/Duration"}
        maxduration: {$ref: "#/components/schemas/Duration"}

    Authentication:
      type: object
      properties:
        <<: *typed
        mode: {type: string, enum: [explicit, implicit]}
        spec:
          type: object
          properties:
            issuer: {type: string}
            subject: {type: string}
            username: {type: string}
            password: {type: string, writeOnly: true}
            token: {type: string, writeOnly: true}

    Trigger:
      type: object
      properties:
        <<: *typed
        spec:
          type: object
          properties:
            <<: &call
              method: {type: string}
              endpoint: {type: string}
              content-type: {type: string, enum: [yaml, json, form]}
            conditions:
              type: array
              items:
                type: object
                properties:
                  name: {type: string}
                  value: {type: string}
                  action: {type: string, enum: [start, cancel]}

    Callout:
      type: object
      properties:
        <<: *typed
        spec:
          type: object
          properties:
            <<: *call
            content: {type: string, description: A template}
            headers: {type: object, additionalProperties: {type: string}, writeOnly: true}
            secret: {type: string, description: Signs each message as Standard Webhooks says, writeOnly: true}
            triggers:
              type: array
              items:
                type: object
                properties:
                  status: {$ref: "#/components/schemas/Status"}

    TriggerReply:
      type: object
      required: [matched, changed, detail]
      properties:
        matched: {type: boolean}
        action: {type: string, enum: [start, cancel]}
        changed: {type: boolean}
        detail: {type: string}

    Delivery:
      type: object
      required: [callout, status, id, state, attempts]
      properties:
        callout: {type: string, description: Its name}
        status: {$ref: "#/components/schemas/Status"}
        id: {type: string, description: The message's webhook-id}
        state: {type: string, enum: [pending, delivered, failed]}
        attempts: {type: integer}
        next: {$ref: "#/components/schemas/Time"}
        ended: {$ref: "#/components/schemas/Time"}
        error: {type: string, description: That of the last try that failed}

    Response:
      type: object
      required: [result]
      properties:
        result: {type: string, enum: ["YES", "NO"]}
        authentication: {type: array, description: Those whom the answer is for, items: {$ref: "#/components/schemas/Authentication"}}
        offers: &offers {type: array, items: {$ref: "#/components/schemas/Offer"}}
        reasons: {type: array, minItems: 1, items: {$ref: "#/components/schemas/Reason"}}
        alternatives:
          type: array
          items:
            type: object
            required: [text, request]
            properties:
              text: {type: string}
              platform: {type: string}
              request: {$ref: "#/components/schemas/Request"}
        warnings: &issues {type: array, items: {$ref: "#/components/schemas/Issue"}}

    Offer:
      type: object
      required: [name, ident, href, job, status, expires, platform, cost, executable, resources, datetime]
      properties:
        <<: *sections
        name: {type: string}
        ident: {type: string}
        href: {$ref: "#/components/schemas/URL"}
        job: {$ref: "#/components/schemas/URL"}
        status: {type: string, enum: [OFFERED, ACCEPTED, REJECTED, EXPIRED]}
        expires: {$ref: "#/components/schemas/Time"}
        platform: {$ref: "#/components/schemas/Platform"}
        cost: {$ref: "#/components/schemas/Cost"}
        datetime: &slot {type: array, minItems: 1, maxItems: 1, items: {$ref: "#/components/schemas/Datetime"}}

    Platform:
      type: object
      required: [name, pool]
      properties:
        name: {type: string}
        pool: {type: string}
        shape: {type: string}
        site: {type: string, description: The same however the platform was reached}
        via: {type: array, items: {type: string}, description: "The upstreams that led to it, nearest first"}
        url: {type: string, description: "The planner that takes the offer, if it is not this one"}
        near: {type: integer, description: How many of the request's storage resources it holds the data of}

    Overview:
      type: object
      required: [name, currency, pools, upstreams, services]
      properties:
        name: {type: string}
        currency: {type: string}
        pools:
          type: array
          items:
            type: object
            properties:
              name: {type: string}
              arch: &texts {type: array, items: {type: string}}
              accelerators: *texts
              capacity: &amount {type: object, properties: {cores: {type: number}, memory: {type: number}, disk: {type: number}}}
              booked: *amount
              hours: {type: array, items: *amount, description: "The most that is booked in each hour, from this one on"}
        upstreams: &health
          type: array
          items:
            type: object
            required: [name, kind, ok]
            properties: {name: {type: string}, kind: {type: string}, ok: {type: boolean}, error: {type: string}, retry: {type: string, format: date-time}, note: {type: string}}
        services: *health

    RecordList:
      type: object
      required: [records]
      properties:
        next: {type: string}
        records:
          type: array
          items:
            type: object
            required: [identifier, type, title]
            properties:
              identifier: {type: string}
              type: {type: string}
              title: {type: string}
              publisher: {type: string}
              subjects: *texts
              description: {type: string}
              capabilities: {type: array, items: {type: object, properties: {standard: {type: string}, url: {type: string}}}}
              source: {type: string}
              warnings: *texts

    Cost:
      type: object
      required: [currency, min, max]
      properties:
        currency: {type: string}
        min: {type: number, minimum: 0}
        max: {type: number, minimum: 0}
        actual: {type: number, minimum: 0, description: The price of what an ended job used}

    Job:
      type: object
      required: [ident, name, href, offer, owner, status, step, created, destruction, platform, cost, logs, results, history, executable, resources, datetime]
      properties:
        <<: *sections
        datetime: *slot
        ident: {type: string}
        name: {type: string}
        href: {$ref: "#/components/schemas/URL"}
        offer: {$ref: "#/components/schemas/URL"}
        owner: {type: string}
        status: {$ref: "#/components/schemas/Status"}
        step: {$ref: "#/components/schemas/Step"}
        created: {$ref: "#/components/schemas/Time"}
        triggered: {$ref: "#/components/schemas/Time"}
        deliveries: {type: array, items: {$ref: "#/components/schemas/Delivery"}}
        started: {$ref: "#/components/schemas/Time"}
        ended: {$ref: "#/components/schemas/Time"}
        destruction: {$ref: "#/components/schemas/Time"}
        exitcode: {type: integer}
        reason: {$ref: "#/components/schemas/Reason"}
        platform: {$ref: "#/components/schemas/Platform"}
        cost: {$ref: "#/components/schemas/Cost"}
        logs: {$ref: "#/components/schemas/URL"}
        results: &results {type: array, items: {$ref: "#/components/schemas/Result"}}
        resultcount: {type: integer, description: How many were saved. results has the first that still exist}
        warnings: {type: array, items: {type: string}, description: What staging left out}
        deletions:
          type: array
          items:
            type: object
            required: [storage, state]
            properties:
              storage: {type: string, description: The name of a managed storage resource}
              state: {type: string, enum: [pending, deleted, failed]}
              due: {$ref: "#/components/schemas/Time"}
              error: {type: string, description: That of the last try that failed}
        history:
          type: array
          minItems: 1
          items:
            type: object
            required: [time, status, step]
            properties:
              time: {$ref: "#/components/schemas/Time"}
              status: {$ref: "#/components/schemas/Status"}
              step: {$ref: "#/components/schemas/Step"}

    JobList:
      type: object
      required: [jobs]
      properties:
        jobs: {type: array, items: {$ref: "#/components/schemas/Job"}}
        next: {$ref: "#/components/schemas/URL"}

    Result:
      type: object
      required: [id, href, size]
      properties:
        id: {type: string}
        href: {$ref: "#/components/schemas/URL"}
        size: {type: integer, description: In bytes}

    ResultList:
      type: object
      required: [results]
      properties:
        results: *results
        next: {$ref: "#/components/schemas/URL"}

    Quota:
      type: object
      required: [user, maxduration, month, currency]
      properties:
        user: {type: string, description: "issuer#subject"}
        groups: &names {type: array, items: {type: string}}
        admin: {type: boolean}
        pools: *names
        images: *names
        maxduration: {$ref: "#/components/schemas/Duration"}
        month: {type: string}
        currency: {type: string}
        cores: &allowance {$ref: "#/components/schemas/Allowance"}
        accelerators: *allowance
        waiting: *allowance
        storage: *allowance
        monthly: *allowance
        budget: *allowance

    Allowance:
      type: object
      required: [used]
      properties:
        limit: {type: number, description: Left out where there is none}
        used: {type: number, minimum: 0}
        left: {type: number, minimum: 0}

    SignIn:
      type: object
      required: [methods]
      properties:
        methods:
          type: array
          items:
            type: object
            required: [type, issuer]
            properties:
              type: {$ref: "#/components/schemas/Type"}
              issuer: {type: string}
              audience: {type: string}
              client: {type: string, description: For the provider's device flow}
              scopes: *names

    Reason:
      type: object
      required: [code, text]
      properties:
        platform: {type: string, description: "Whose reason it is, where several were asked"}
        code:
          type: string
          enum: [unknown-key, unknown-type, unknown-marker, incomplete, unsupported, authentication, image-not-allowed, forbidden-address,
            no-pool, architecture, accelerator, size, duration, too-soon, horizon, capacity, pool-not-allowed, quota, budget,
            exit-code, out-of-memory, bad-image, start-failed, missed-start, lost, time-limit, cancelled, trigger, not-triggered,
            offer-rejected, offer-expired, storage-unreachable, storage-not-empty, stage-in, stage-out, disk-full,
            bad-notebook, requirements, cell-failed, unknown-identifier, no-answer, cycle]
        path: {type: string}
        line: {type: integer}
        text: {type: string}

    Issue:
      type: object
      required: [path, text]
      properties:
        path: {type: string}
        line: {type: integer}
        text: {type: string}

    Problem:
      type: object
      description: RFC 9457
      required: [type, title, status, code, detail]
      properties:
        type: {type: string}
        title: {type: string}
        status: {type: integer}
        code:
          type: string
          enum: [invalid, unauthorized, forbidden, not-found, method-not-allowed, slot-gone, sibling-taken, wrong-status,
            offer-expired, over-limit, over-quota, rate-limit, unavailable, internal]
        fault: {type: string, description: "Its name in VOPipe or in VOSpace, such as PipeNotFound or DuplicateNode"}
        detail: {type: string}
        errors: *issues
        offers: *offers
    Container:
      type: object
      required: [path]
      properties:
        endpoint: {type: string, description: "A VOSpace's URL or identifier; without it, the planner's own"}
        path: {type: string}
        uri: {type: string, readOnly: true}
        token: &secret {type: string, writeOnly: true}
        username: *secret
        password: *secret
    Pipe:
      type: object
      required: [ident, href, status, created, source, destination, delivered, waiting]
      properties:
        <<: &halted
          error: {type: string, description: Why its work has come to a halt}
          retry: {$ref: "#/components/schemas/Time"}
        ident: {type: string}
        href: {$ref: "#/components/schemas/URL"}
        status: {type: string, enum: [OPEN, CLOSED]}
        created: {$ref: "#/components/schemas/Time"}
        source: {$ref: "#/components/schemas/Container"}
        destination: {$ref: "#/components/schemas/Container"}
        delivered: &count {type: integer, minimum: 0}
        waiting: *count
        lost: {type: array, items: {type: string}, description: "Delivered chunks that were announced again, and found at neither end"}
    PipeList:
      type: object
      required: [pipes]
      properties: {pipes: {type: array, items: {$ref: "#/components/schemas/Pipe"}}, next: {$ref: "#/components/schemas/URL"}}
    Chunks:
      type: object
      required: [state, chunks, closed]
      properties:
        <<: *halted
        state: {type: string}
        chunks: {type: array, items: {type: string, pattern: "^vos://"}}
        closed: {type: boolean, description: No more will follow}
    Stage:
      type: object
      required: [ident, href, name, status, created, input, pattern, target, output, parallel, made, skipped, work, services]
      properties:
        <<: *halted
        ident: {type: string}
        href: {$ref: "#/components/schemas/URL"}
        name: {type: string}
        status: {$ref: "#/components/schemas/Status"}
        created: {$ref: "#/components/schemas/Time"}
        input: {$ref: "#/components/schemas/URL"}
        pattern: {type: string}
        target: {type: string}
        output: {$ref: "#/components/schemas/URL"}
        parallel: *count
        made: *count
        skipped: *count
        work:
          type: array
          items:
            type: object
            required: [chunk]
            properties: {<<: *halted, chunk: {type: string}, job: {$ref: "#/components/schemas/URL"}, failures: *count}
        services: *health
    StageList:
      type: object
      required: [stages]
      properties: {stages: {type: array, items: {$ref: "#/components/schemas/Stage"}}, next: {$ref: "#/components/schemas/URL"}}
    Workflow:
      type: object
      required: [ident, href, name, author, status, created, folder, revision]
      properties:
        ident: {type: string}
        href: {$ref: "#/components/schemas/URL"}
        name: {type: string}
        author: {type: string}
        description: {type: string}
        status: {$ref: "#/components/schemas/Status"}
        stopping: {type: boolean}
        created: {$ref: "#/components/schemas/Time"}
        ended: {$ref: "#/components/schemas/Time"}
        destruction: {$ref: "#/components/schemas/Time"}
        error: {$ref: "#/components/schemas/Issue"}
        folder: {type: string}
        revision: *count
        warnings: *issues
        activities: &activities {type: array, items: {$ref: "#/components/schemas/Activity"}}
        variables: {type: object, description: Those that are no longer what they were at the start}
        results: {type: array, items: {$ref: "#/components/schemas/Result"}}
    CheckedWorkflow:
      type: object
      required: [activities]
      properties: {activities: *activities, warnings: *issues}
    Activity:
      type: object
      required: [id, kind, line, running, completed, failed]
      properties:
        id: *count
        parent: *count
        kind: {type: string}
        name: {type: string}
        what: {type: string}
        when: {type: string}
        line: *count
        running: *count
        completed: *count
        failed: *count
        job: {$ref: "#/components/schemas/URL"}
        note: {type: string}
    WorkflowList:
      type: object
      required: [workflows]
      properties: {workflows: {type: array, items: {$ref: "#/components/schemas/Workflow"}}, next: {$ref: "#/components/schemas/URL"}}
