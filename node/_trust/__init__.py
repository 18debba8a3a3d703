"""Trust: members, devices, enrolment and revocation."""
