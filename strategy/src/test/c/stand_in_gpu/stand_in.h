// What the two halves of the stand-in GPU share.
#pragma once

// Returns where the host can reach the bytes at an address, which may be the device's.
void *reachable(const void *address);

// TensorFlow's C API, as far as it is used. All of its objects are opaque here.
void *TF_NewStatus(void);
void TF_DeleteStatus(void *status);
int TF_GetCode(const void *status);
const char *TF_Message(const void *status);
