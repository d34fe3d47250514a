package calendar

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// The first byte of a packed page is its format. The points follow, as signed varints. Each point is stored as its
// differences from the point before it, in the order of the columns below.
// A varint is an integer as binary.AppendVarint writes it: the smaller the number, the fewer bytes it takes.
const (
	// formatWithoutDisk leaves out the column for disk.
	formatWithoutDisk byte = 1
	// formatWithDisk has all four columns.
	formatWithDisk byte = 2
	// formatWithUnits begins with a unit for each of the four columns. A difference is stored divided by its column's unit.
	formatWithUnits byte = 3
)

// The columns of a packed point.
const (
	minuteColumn = iota
	millicoresColumn
	memoryColumn
	diskColumn

	columnCount
)

// columns holds one number for each column.
type columns [columnCount]int64

// columnsIn returns how many columns a format stores for each point.
func columnsIn(format byte) int {
	if format == formatWithoutDisk {
		return columnCount - 1
	}
	return columnCount
}

// minPointsForUnits is how many points a page needs before formatWithUnits saves more bytes than the units take.
// Jobs ask for round sizes, so units halve the size of a busy page.
const minPointsForUnits = 100

// These estimate the size of a packed page, so that its buffer seldom has to grow.
const (
	estimatedHeaderBytes = 16
	estimatedPointBytes  = 6
)

// Pack returns the stored form of the page. On a busy day it takes about four bytes for each point.
func (p Page) Pack() []byte {
	differences := make([]columns, len(p.points))
	var previous point
	for i, current := range p.points {
		differences[i] = current.minus(previous)
		previous = current
	}

	format := chooseFormat(differences)
	data := make([]byte, 0, estimatedHeaderBytes+estimatedPointBytes*len(differences))
	data = append(data, format)

	units := columns{1, 1, 1, 1}
	if format == formatWithUnits {
		units = largestUnits(differences)
		for _, unit := range units {
			data = binary.AppendVarint(data, unit)
		}
	}

	for _, difference := range differences {
		for column := range columnsIn(format) {
			data = binary.AppendVarint(data, difference[column]/units[column])
		}
	}
	return data
}

func (p point) minus(other point) columns {
	return columns{
		minuteColumn:     int64(p.minute - other.minute),
		millicoresColumn: p.load.Millicores - other.load.Millicores,
		memoryColumn:     p.load.MiB - other.load.MiB,
		diskColumn:       p.load.DiskMiB - other.load.DiskMiB,
	}
}

func chooseFormat(differences []columns) byte {
	if len(differences) >= minPointsForUnits {
		return formatWithUnits
	}
	for _, difference := range differences {
		if difference[diskColumn] != 0 {
			return formatWithDisk
		}
	}
	return formatWithoutDisk
}

// largestUnits returns, for each column, the largest number that divides all of its values. A column of zeros gets 1.
func largestUnits(differences []columns) columns {
	var units columns
	for i := range differences {
		for column := range units {
			units[column] = greatestCommonDivisor(units[column], differences[i][column])
		}
	}
	for column := range units {
		units[column] = max(units[column], 1)
	}
	return units
}

// greatestCommonDivisor ignores the sign of b.
func greatestCommonDivisor(a, b int64) int64 {
	b = max(b, -b)
	for b != 0 {
		remainder := a % b
		a = b
		b = remainder
	}
	return a
}

var errDamaged = errors.New("calendar page is damaged")

// Unpack reads a page that Pack wrote, in any of its formats.
func Unpack(data []byte) (Page, error) {
	if len(data) == 0 {
		return Page{}, errDamaged
	}
	format := data[0]
	if format < formatWithoutDisk || format > formatWithUnits {
		return Page{}, fmt.Errorf("calendar page has format %d, and this version reads up to %d; upgrade execplan", format, formatWithUnits)
	}

	reader := varintReader{data: data, offset: 1} // The numbers begin after the format's byte.
	units := columns{1, 1, 1, 1}
	if format == formatWithUnits {
		for column := range units {
			units[column] = reader.next()
		}
	}

	// Every plan unpacks a page, so this loop must be fast.
	// The running totals are separate variables so that the compiler can keep them in registers.
	var minute, millicores, memory, disk int64
	points := make([]point, 0, len(data)/columnsIn(format))
	for reader.offset < len(data) {
		gap := reader.next() * units[minuteColumn]
		// Only the first point may have no gap, and it is then at midnight.
		inOrder := gap > 0 || (gap == 0 && len(points) == 0)
		pastEndOfDay := gap >= minutesPerDay-minute
		if !inOrder || pastEndOfDay {
			return Page{}, errDamaged
		}

		minute += gap
		millicores += reader.next() * units[millicoresColumn]
		memory += reader.next() * units[memoryColumn]
		if format != formatWithoutDisk {
			disk += reader.next() * units[diskColumn]
		}
		points = append(points, point{minute: int(minute), load: Load{Millicores: millicores, MiB: memory, DiskMiB: disk}})
	}

	if reader.failed() {
		return Page{}, errDamaged
	}
	return Page{points: points}, nil
}

// varintReader reads signed varints one after another. A damaged or missing number reads as zero, and moves offset
// past the end of data. So the caller checks for failure only once, at the end.
type varintReader struct {
	data   []byte
	offset int
}

func (r *varintReader) failed() bool { return r.offset > len(r.data) }

// continuationBit is set in every byte of a varint except the last.
const continuationBit = 0x80

func (r *varintReader) next() int64 {
	// Nearly all numbers take one byte, so they have a fast path.
	if r.offset < len(r.data) && r.data[r.offset] < continuationBit {
		encoded := int64(r.data[r.offset])
		r.offset++
		return (encoded >> 1) ^ -(encoded & 1) // This undoes the zigzag encoding, in which the lowest bit is the sign.
	}

	rest := r.data[min(r.offset, len(r.data)):]
	value, size := binary.Varint(rest)
	if size <= 0 {
		r.offset = len(r.data) + 1
		return 0
	}
	r.offset += size
	return value
}
