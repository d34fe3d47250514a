// Package ecspartition names the partitions in which the ECS runner keeps its records.
// It is separate from package ecs so that code which needs only the name does not compile the clients of ECS and EC2.
package ecspartition

// Prefix starts the name of the partition that holds a task's record. The task's ID follows the prefix.
const Prefix = "task/"
