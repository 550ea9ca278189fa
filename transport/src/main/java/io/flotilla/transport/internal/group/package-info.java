/**
 * Joins transports, membership and collectives into rounds that end, whoever fails. This is the
 * only internal package of the module that the optimizers call.
 */
@NullMarked
package io.flotilla.transport.internal.group;

import org.jspecify.annotations.NullMarked;
