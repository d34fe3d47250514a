package s3

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/aws/smithy-go"
	smithyhttp "github.com/aws/smithy-go/transport/http"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/storage/web"
)

// maxMessageBytes is how much of the service's own message an error quotes.
const maxMessageBytes = 200

// translateError turns an error of the SDK into one that can be shown to a user, and marks it as final if another
// try would not help. It returns nil for nil.
func translateError(err error) error {
	if err == nil {
		return nil
	}
	reply, hasReply := errors.AsType[*smithyhttp.ResponseError](err)
	if !hasReply || reply.HTTPStatusCode() == 0 {
		return web.TransportError(err)
	}
	status := reply.HTTPStatusCode()
	if status < http.StatusMultipleChoices {
		// The status says success, so the SDK must have failed to parse the reply.
		return fmt.Errorf("the reply is not S3's: %w", reply.Err)
	}

	var code, explanation string
	if apiError, found := errors.AsType[smithy.APIError](err); found {
		code = apiError.ErrorCode()
		explanation = strings.TrimSuffix(code+": "+fault.Truncate(apiError.ErrorMessage(), maxMessageBytes), ": ")
	}
	// A call to the wrong region is answered with a redirect or with 400.
	region := reply.Response.Header.Get("X-Amz-Bucket-Region")
	if region != "" && status <= http.StatusBadRequest {
		explanation += " (the bucket's region is " + region + ")"
	}

	statusErr := &web.StatusError{Status: status, Body: explanation}
	// These two codes come with the status 400, but mean that the bytes were damaged or delayed on the way.
	if web.IsTemporary(status) || code == "BadDigest" || code == "RequestTimeout" {
		return statusErr
	}
	return retry.Final(statusErr)
}
