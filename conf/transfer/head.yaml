# Fine-tune the last layer alone.
name: head
