package store

import "context"

// eachPageSize is how many items Each asks for at a time.
const eachPageSize = 1000

// Each calls use for every item that a query matches, page by page. It ignores the query's Limit.
// It stops at the first error, from the store or from use, and returns that error unchanged.
func Each(ctx context.Context, s Store, query Query, use func(Item) error) error {
	query.Limit = eachPageSize
	for {
		page, err := s.Query(ctx, query)
		if err != nil {
			return err
		}
		for _, item := range page.Items {
			if err := use(item); err != nil {
				return err
			}
		}

		if page.Next == "" {
			return nil
		}
		query.After = page.Next
	}
}
