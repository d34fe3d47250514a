package store

import (
	"fmt"
	"time"
)

// timeKeyFormat pads a number of milliseconds with zeros, so that the order of the text is the order of the numbers.
// It is part of stored sort keys, and must not change.
const timeKeyFormat = "%015d"

// OldestFirst returns the start of a sort key under which earlier times come first in a query.
// It is the time in Unix milliseconds, in 15 digits. Every time before 1970 gives zero.
func OldestFirst(t time.Time) string {
	return fmt.Sprintf(timeKeyFormat, max(t.UnixMilli(), 0))
}

// NewestFirst returns the start of a sort key under which later times come first in a query, since a query cannot
// read backwards. It is the number of milliseconds from t until endOfTime, in 15 digits.
//
// endOfTime is in Unix milliseconds, and is later than every t. It is part of the stored format of a partition:
// partitions may use different values, but the value for one partition must never change.
func NewestFirst(t time.Time, endOfTime int64) string {
	return fmt.Sprintf(timeKeyFormat, endOfTime-t.UnixMilli())
}
