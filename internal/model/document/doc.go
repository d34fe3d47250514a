// Package document holds the documents of the API: the data model of the IVOA's Execution Planner draft ("the draft"),
// and our extensions to it.
//
// A user sends a Request. The planner answers with a Response, which holds either Offers or the Reasons why there are none.
// An accepted Offer becomes a Job. All three share the same Sections, which say what runs, on what, and when.
//
// The types here have the one canonical form that the planner writes. Package request reads the other forms that users
// may type. Stored records embed these types, so their JSON keys must not change.
//
// These terms come from other standards of the IVOA (the International Virtual Observatory Alliance):
// a VOSpace is a service that stores users' files, and a registry is a directory of services and data.
package document
