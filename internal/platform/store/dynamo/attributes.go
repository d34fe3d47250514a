package dynamo

import (
	"strconv"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"

	"github.com/execplan/execplan/internal/platform/store"
)

// The names of the attributes that the definition of the table also needs: for its keys, its TTL and its stream's filter.
const (
	PartitionKey      = "pk"
	SortKey           = "sk"
	ExpiresAttribute  = "ttl"
	AnnounceAttribute = "announce"
)

// The names of the other attributes.
const (
	versionAttribute = "v"
	valueAttribute   = "data"
	// writeIDAttribute holds a random ID of the call that wrote the item; see putOne.
	writeIDAttribute = "w"
)

type attributes = map[string]types.AttributeValue

func stringValue(text string) types.AttributeValue {
	return &types.AttributeValueMemberS{Value: text}
}

func numberValue(number int64) types.AttributeValue {
	return &types.AttributeValueMemberN{Value: strconv.FormatInt(number, 10)}
}

func encodeKey(key store.Key) attributes {
	return attributes{PartitionKey: stringValue(key.Partition), SortKey: stringValue(key.Sort)}
}

// encodeNextVersion returns the attributes that a put of the item stores. Their version is one more than the item's.
func encodeNextVersion(item store.Item) attributes {
	encoded := encodeKey(item.Key)
	encoded[versionAttribute] = numberValue(item.Version + 1)
	if len(item.Value) > 0 {
		encoded[valueAttribute] = &types.AttributeValueMemberB{Value: item.Value}
	}
	if !item.Expires.IsZero() {
		encoded[ExpiresAttribute] = numberValue(item.Expires.Unix())
	}
	if item.Announce {
		// The stream's filter passes on only the writes of items that have this attribute.
		encoded[AnnounceAttribute] = stringValue("yes")
	}
	return encoded
}

// decodeItem leaves a field at its zero value if the attribute is missing.
func decodeItem(encoded attributes) store.Item {
	var item store.Item
	item.Partition, _ = readString(encoded, PartitionKey)
	item.Sort, _ = readString(encoded, SortKey)
	item.Version, _ = readNumber(encoded, versionAttribute)
	_, item.Announce = readString(encoded, AnnounceAttribute)
	if value, found := encoded[valueAttribute].(*types.AttributeValueMemberB); found {
		item.Value = value.Value
	}
	if seconds, found := readNumber(encoded, ExpiresAttribute); found {
		item.Expires = time.Unix(seconds, 0).UTC()
	}
	return item
}

func readString(encoded attributes, name string) (text string, found bool) {
	attribute, found := encoded[name].(*types.AttributeValueMemberS)
	if !found {
		return "", false
	}
	return attribute.Value, true
}

func readNumber(encoded attributes, name string) (number int64, found bool) {
	attribute, found := encoded[name].(*types.AttributeValueMemberN)
	if !found {
		return 0, false
	}
	number, _ = strconv.ParseInt(attribute.Value, 10, 64) // Only numberValue writes these attributes, so they parse.
	return number, true
}
