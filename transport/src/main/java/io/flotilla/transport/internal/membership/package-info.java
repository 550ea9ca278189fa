/**
 * Who is in the group and who takes part in each round: a state machine with no thread, socket or
 * clock of its own. docs/failures.md states its guarantees.
 */
@NullMarked
package io.flotilla.transport.internal.membership;

import org.jspecify.annotations.NullMarked;
