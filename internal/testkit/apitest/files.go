package apitest
