"""The calls that a dating app's backend makes to Requited."""

import os

from requited_service import Client
from requited_service.schemas import Feedback

port = os.environ.get("REQUITED_PORT", "8000")
client = Client(f"http://127.0.0.1:{port}", key=os.environ["REQUITED_WRITE_KEY"])

# Someone signs up, and asks for their first cards.
profile = {"gender": "woman", "seeking": ["man"], "born_on": "1996-04-02", "interest": "hiking"}
place = {"city": "city 3", "latitude": 47.1, "longitude": 4.1, "max_km": 30}
client.update_user(5001, attributes=profile | place)
first, second, *_ = cards = [item.id for item in client.recommend(5001).items]
print("Her first cards:", cards)

# She likes one and passes on the next. Her like then waits for his answer.
client.feedback([Feedback(actor=5001, target=first, action="right")])
client.feedback([Feedback(actor=5001, target=second, action="left")])
print("Her next cards:", [item.id for item in client.recommend(5001).items])
print("Who likes him:", [item.id for item in client.applicants(first, k=100).items])

# He likes her back, and they start to talk.
client.feedback([Feedback(actor=first, target=5001, action="right")])
client.feedback([Feedback(actor=first, target=5001, action="success")])
print("Her matches:", [item.id for item in client.applicants(5001, matched=True).items])

# Half of the cities keep the app's own ranking.
client.start_experiment("first-trial", {"old": "own", "new": "live"}, split="attribute:city")
print("Her arm:", client.recommend(5001).arm)
print("The report's warnings:", client.experiment("first-trial").warnings)
client.stop_experiment("first-trial")
