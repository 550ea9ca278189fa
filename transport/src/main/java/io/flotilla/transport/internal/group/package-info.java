/** Joins transports, membership and collectives into rounds that end, whoever fails. */
@NullMarked
package io.flotilla.transport.internal.group;

import org.jspecify.annotations.NullMarked;
