from asgiref.sync import async_to_sync


@async_to_sync
async def body(response):
    return b"".join([chunk async for chunk in response.streaming_content])
