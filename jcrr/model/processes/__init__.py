"""What `process=` takes: values of an animal that are partly or wholly hidden. One file a process."""
