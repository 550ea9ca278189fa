/**
 * Finding the other workers, and carrying heartbeats and membership reports between them over TCP.
 * No model data passes here. docs/security.md gives the wire format.
 */
@NullMarked
package io.flotilla.transport.internal.control;

import org.jspecify.annotations.NullMarked;
