/** Checks a host, or the network between the workers of a job, and says what to change. */
@NullMarked
package io.flotilla.cli.doctor;

import org.jspecify.annotations.NullMarked;
