"""Who is served when: the policies, their pools and CPUs, and whether they keep up."""
