package store

import "context"

// Each calls use for every item of a query, until that fails.
func Each(ctx context.Context, s Store, q Query, use func(Item) error) error {
	for q.Limit = 1000; ; {
		page, err := s.Query(ctx, q)
		for i := 0; err == nil && i < len(page.Items); i++ {
			err = use(page.Items[i])
		}
		if q.After = page.Next; err != nil || q.After == "" {
			return err
		}
	}
}
